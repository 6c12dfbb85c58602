from tblite.ase import TBLite


def gfn2():
    return TBLite(method="GFN2-xTB", verbosity=0)
