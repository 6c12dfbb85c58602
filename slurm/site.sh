# Everything that differs from one cluster to the next. The job scripts read only this file.

# Partition and account: sbatch reads these, so `source slurm/site.sh` before you submit.
# export SBATCH_PARTITION=compute SBATCH_ACCOUNT=my_project

# How to get MPI and parallel-ais into a job's environment.
# module load openmpi
# source ~/venvs/parallel_ais/bin/activate
# or: source ~/miniforge3/etc/profile.d/conda.sh && conda activate parallel_ais

# How ranks start: `srun --mpi=pmi2` for MPICH and Intel MPI, `srun --mpi=pmix` for Open MPI.
LAUNCH=${LAUNCH:-srun --mpi=pmi2}

# How often a job or an array task may requeue itself.
MAX_REQUEUES=${MAX_REQUEUES:-20}

# Compiled kernels are kept in ~/.cache/parallel_ais unless this is set.
# export PARALLEL_AIS_CACHE=/scratch/$USER/parallel_ais
