"""Calculators as they really behave, on two ranks.

Each is the frozen trimer's with a habit added. Its run goes on from a stored checkpoint, so that no
test waits for a set-up, and must end with the bits of the plain calculator on one rank.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from frozen_runs import INPUTS
from launching import ENVIRONMENT, PROGRAM, Stopping, descendants, on_ranks, wait_for

import parallel_ais
from parallel_ais.store.folder import RunFolder

pytestmark = pytest.mark.slow(seconds=6)
TEMPLATE = """
import os, pathlib, subprocess, sys, time
import ase.io, numpy as np
from ase.calculators.calculator import CalculationFailed
{plain}
HERE = pathlib.Path(__file__).parent
calls = 0

class Mine(Trimer):
    def check_state(self, atoms, tol=0):  # ASE's own takes longer than these forces
        return ["positions"]

    def calculate(self, atoms=None, properties=None, system_changes=None):
        global calls
        calls += 1
        plain = lambda atoms: Trimer.calculate(self, atoms, properties, system_changes)
{body}

def make():
    return Mine({arguments})
"""
THROUGH_A_FILE = """
    path = pathlib.Path({path})
    path.parent.mkdir(exist_ok=True)
    np.save(draft := path.with_name(f"{{os.getpid()}}.npy"), atoms.positions)
    draft.replace(path)
    time.sleep({seconds})
    read = atoms.copy()
    read.positions = np.load(path) * float(pathlib.Path("scale.txt").read_text())
    plain(read)
"""


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    """A run that has just begun its estimate, with a wall time that stops it after one round."""
    folder = tmp_path_factory.mktemp("frozen") / "run"
    begun = Stopping(lambda status: status["phase"] == "estimate")
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(INPUTS / "calculator.toml", folder, listener=begun)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.resume(folder, settings={"run.wall_time": 1e-3})
    return folder


def walkers(folder):
    return np.array([seat.walkers[0] for seat in RunFolder(folder).read_checkpoint()[0].seats])


@pytest.fixture(scope="module")
def one_iteration_on(frozen, tmp_path_factory):
    folder = shutil.copytree(frozen, tmp_path_factory.mktemp("plain") / "run")
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.resume(folder)
    assert not np.array_equal(walkers(folder), walkers(frozen))
    return walkers(folder)


class Job:
    def __init__(self, frozen, place):
        self.frozen, self.place, self.folder = frozen, place, place / "run"

    def prepare(self, body, arguments=""):
        shutil.copytree(self.frozen, self.folder)
        body = textwrap.indent(textwrap.dedent(body), " " * 8)
        plain = (INPUTS / "calculator.py").read_text()
        text = TEMPLATE.format(plain=plain, body=body, arguments=arguments)
        (self.place / "mine.py").write_text(text)
        (self.place / "scale.txt").write_text("1")
        return self

    def start(self, command):
        unlimited = {k: v for k, v in ENVIRONMENT.items() if not k.endswith("_NUM_THREADS")}
        return subprocess.Popen(
            [*on_ranks(2), *command], cwd=self.place, env=unlimited, text=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip

    def start_resume(self, *settings):
        given = ["--set", "molecule.calculator=mine.py:make", *settings]
        return self.start([*PROGRAM, "resume", "run", *given])

    def wait(self, job):
        try:
            self.output = job.communicate(timeout=120)[0]
        except subprocess.TimeoutExpired:
            for pid in [*descendants(job.pid), job.pid]:
                os.kill(pid, signal.SIGKILL)
            pytest.fail("the job hangs")
        return job.returncode

    def resume(self, *settings):
        return self.wait(self.start_resume(*settings))

    def script(self, text):
        return self.wait(self.start([sys.executable, "-c", textwrap.dedent(text)]))

    def result(self):
        return json.loads((self.folder / "result.json").read_text())


@pytest.fixture
def job(frozen, tmp_path):
    return Job(frozen, tmp_path)


@pytest.mark.parametrize("directory", ["", "directory='scratch'", "directory=HERE / 'scratch'"])
def test_ranks_do_not_meet_each_others_files(job, directory, one_iteration_on):
    body = THROUGH_A_FILE.format(path="self.directory, 'positions.npy'", seconds=1e-3)
    (job.place / "scratch").mkdir()
    assert job.prepare(body, arguments=directory).resume() == 75, job.output
    assert walkers(job.folder).tobytes() == one_iteration_on.tobytes()
    assert len(list(job.place.glob("**/positions.npy"))) == 2


def test_a_file_that_ranks_share_by_its_absolute_path_is_found_out(job):
    job.prepare(THROUGH_A_FILE.format(path="HERE / 'positions.npy'", seconds=0.1))
    before = walkers(job.folder)
    assert job.resume() == 2 and job.output.count("gives other forces when several ranks") == 1
    assert walkers(job.folder).tobytes() == before.tobytes()


def test_ase_reads_and_writes_on_each_rank_for_itself(job, one_iteration_on):
    body = """
        ase.io.write(path := HERE / f"{os.getpid()}.traj", atoms.copy())
        plain(ase.io.read(path))
    """
    assert job.prepare(body).resume() == 75, job.output
    assert walkers(job.folder).tobytes() == one_iteration_on.tobytes()
    assert len(list(job.place.glob("*.traj"))) == 2


def test_a_rank_opens_its_own_structures_and_may_do_so_alone(job):
    job.prepare("plain(atoms)")
    moved = (INPUTS / "closed.xyz").read_text().replace("Ar 3 0 0", "Ar 2.9 0 0")
    (job.place / "other.xyz").write_text(moved)
    status = job.script(f"""
        import ase.parallel, parallel_ais
        from mpi4py import MPI
        rank = MPI.COMM_WORLD.rank
        own = {{"states.A.structure": "other.xyz" if rank else "{INPUTS}/closed.xyz"}}
        assert abs(parallel_ais.load("run", own).problem.a.start[6] - (0.3, 0.29)[rank]) < 1e-9
        if rank == 1:
            assert parallel_ais.load("run").q("other.xyz")[0] == 0
        assert ase.parallel.world.size == MPI.COMM_WORLD.size == 2  # the script's own are intact
    """)
    assert status == 0, job.output


def test_a_calculator_that_asks_for_the_world_gets_its_own_rank(job, one_iteration_on):
    body = """
        from mpi4py import MPI
        plain(atoms)
        self.results["forces"] = MPI.COMM_WORLD.bcast(self.results["forces"])
        if calls == 1:
            child = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
            assert subprocess.check_output([sys.executable, "-c", child], timeout=60) == b"1\\n"
    """
    assert job.prepare(body).resume("run.wall_time=0.001") == 75, job.output
    assert walkers(job.folder).tobytes() == one_iteration_on.tobytes()


@pytest.mark.slow(seconds=15)
def test_a_calculator_that_holds_the_real_world_ends_the_job_with_a_word(job):
    job.prepare("self.world.allreduce(1)\nplain(atoms)")
    status = job.script("""
        import mine, parallel_ais
        from mpi4py import MPI
        mine.Mine.world = MPI.COMM_WORLD
        parallel_ais.resume("run", settings={"molecule.calculator": mine.make()})
    """)
    assert status != 0 and job.output.count("but not on one rank alone") == 1, job.output


def test_failures_that_pass_are_counted_and_change_nothing_else(job, frozen, tmp_path):
    body = """
        if calls % 250 == 0:
            raise CalculationFailed("the SCF did not converge")
        plain(atoms)
        if calls % 250 == 125:
            self.results["forces"][1, 1] = np.nan
    """
    brief = ["run.wall_time=none", "estimate.max_steps=5e3"]
    assert job.prepare(body).resume(*brief) in (0, 3), job.output
    folder = shutil.copytree(frozen, tmp_path / "plain")
    sound = parallel_ais.resume(folder, settings=brief).result
    result, failed = job.result(), job.result()["failed_force_calls"]
    assert (result["k_ab"], result["warnings"]) == (sound["k_ab"], sound["warnings"])
    assert failed == result["force_calls"]["total"] - sound["force_calls"]["total"] > 20
    assert f"{failed} force calls failed" in job.output


def test_a_force_that_fails_on_a_stretchs_last_step_freezes_no_walker(job):
    """A stretch has 8 steps and ends at a failure. So the eighth call after one is a last step."""
    body = """
        plain(atoms)
        if calls > 20 and not np.array_equal(atoms.positions, getattr(self, "bad", None)):
            self.since = getattr(self, "since", 0) + 1
            if self.since == 8:
                self.bad, self.since = atoms.positions.copy(), 0
        if np.array_equal(atoms.positions, getattr(self, "bad", None)):
            self.results["forces"][:] = np.nan
    """
    assert job.prepare(body).resume() == 75, job.output
    assert np.isfinite(walkers(job.folder)).all()


def test_failures_that_keep_walkers_out_of_a_place_fail_the_verdict(job):
    body = """
        if abs(atoms.get_distance(0, 2) - 3.8) < 0.3 and atoms.get_distance(0, 1) > 3.2:
            raise CalculationFailed("the SCF did not converge")
        plain(atoms)
    """
    assert job.prepare(body).resume("run.wall_time=none") == 3, job.output
    result = job.result()
    assert result["warning_codes"].count("failed_steps") == 2 and result["k_ab"]["value"] > 0
    assert any("the SCF did not converge" in note for note in result["notes"])


def test_a_calculator_that_has_broken_down_ends_the_run_and_loses_nothing(job, one_iteration_on):
    body = """
        if calls > 30 and not (HERE / "mended").exists():
            raise OSError("No space left on device")
        plain(atoms)
    """
    assert job.prepare(body).resume() == 1
    assert job.output.count("times in a row") == 1 and "No space left" in job.output
    (job.place / "mended").touch()
    assert job.resume() == 75 and walkers(job.folder).tobytes() == one_iteration_on.tobytes()


@pytest.mark.parametrize("shielded", [True, False])
def test_the_checkpoint_signal_reaches_every_process_and_the_job_still_stops_in_order(
    job, shielded
):
    """A child inherits that the signal is blocked, but may undo that, as some shells do."""
    unblock = "" if shielded else "signal.pthread_sigmask(signal.SIG_SETMASK, []); "
    body = f"""
        if calls == 40:
            mark = HERE / f"waiting-{{os.getpid()}}"
            child = f"import signal, time; {unblock}open('{{mark}}', 'w'); time.sleep(3)"
            if subprocess.run([sys.executable, "-c", child]).returncode:
                raise CalculationFailed("the program was killed")
        plain(atoms)
    """
    running = job.prepare(body).start_resume("run.wall_time=none")
    wait_for(lambda: len(list(job.place.glob("waiting-*"))) == 2)
    for rank in (int(path.name.partition("-")[2]) for path in job.place.glob("waiting-*")):
        for pid in [rank, *descendants(rank)]:
            os.kill(pid, signal.SIGUSR1)
    assert job.wait(running) == 75 and "Stopped by SIGUSR1" in job.output, job.output
    failed = RunFolder(job.folder).read_checkpoint()[0].failed_calls
    assert failed == (0 if shielded else 2)


def test_from_python_a_calculators_libraries_and_programs_get_one_thread(job):
    body = """
        if calls == 1:
            import ctypes, ctypes.util
            seen = [subprocess.getoutput("echo $OMP_NUM_THREADS")]
            if library := ctypes.util.find_library("gomp"):
                seen.append(str(ctypes.CDLL(library).omp_get_max_threads()))
            (HERE / f"threads-{os.getpid()}").write_text(",".join(set(seen)))
        plain(atoms)
    """
    status = job.prepare(body).script("""
        import contextlib, os, parallel_ais
        with contextlib.suppress(parallel_ais.RunStopped):
            parallel_ais.resume("run", settings={"molecule.calculator": "mine.py:make"})
        assert "OMP_NUM_THREADS" not in os.environ
    """)
    assert status == 0, job.output
    assert [path.read_text() for path in job.place.glob("threads-*")] == ["1", "1"]
