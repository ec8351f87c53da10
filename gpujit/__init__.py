__version__ = "0.1.0"
from gpujit.instance import Instance
from gpujit.evaluator import Evaluator
from gpujit.checker import check
from gpujit.errors import InputError
from gpujit.recipes import generate
def read(path, format=None, **o):
    from gpujit.files.literature import read_literature, recognise
    from gpujit.files.text import decode, read_bytes
    t=decode(read_bytes(str(path)),str(path))
    return read_literature(t,str(path),format or recognise(t,str(path)),o)
from gpujit.solver import solve
