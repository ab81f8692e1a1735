import subprocess
import textwrap
from pathlib import Path

import pytest

from tsp_host.build import compile_module, firmware_source
from tsp_host.build.config.node import node_config
from tsp_host.build.files import VIPER_ONLY
from tsp_host.build.linker import link, source_path
from tsp_host.virtual.process import find_micropython

SERVICE = "SIZE = 4\nclass Fault(Exception): pass\ndef helper():\n    return 'service'"


def linked(**sources):
    """Link `tsp_node.start`, with other sources under the names of real modules."""
    substitutes = {f"tsp_node.{name}": textwrap.dedent(source) for name, source in sources.items()}
    return link(["tsp_node.start"], substitutes)


def output_of(source, code="from tsp_node.start import main; main()"):
    package = "import sys\nsys.modules['tsp_node'] = sys\n"
    result = subprocess.run(
        [find_micropython(), "-c", f"{package}{source}\n{code}"], capture_output=True, text=True
    )
    return (result.stdout + result.stderr).strip()


def test_names_keep_their_meaning_across_modules_and_scopes():
    source = linked(
        start="""
            from . import node
            from .service import SIZE, helper as other
            WIDE = SIZE << 1
            def helper():
                return "start"
            class Thing:
                SIZE = "member"
                def size(self):
                    return SIZE
            def main():
                shadow = lambda SIZE: SIZE
                print(helper(), other(), node.helper(), WIDE, Thing.SIZE, Thing().size(), shadow(1),
                      len("ab"))
            """,
        service="SIZE = 4\ndef helper():\n    return 'service'",
        node="def len():\n    return 'node'\ndef helper():\n    return len()",
    )
    assert output_of(source) == "start service node 8 member 4 1 2"
    assert "WIDE = " not in source


@pytest.mark.parametrize(
    ("start", "printed"),
    [
        ("log = []\nignored = log.append(1)\ndef main(): print(log)", "[1]"),
        ("table = []\n@table.append\ndef unnamed(): pass\ndef main(): print(len(table))", "1"),
        ("N = 3\nA = [N for N in range(N)]\ndef main(): print(A, N)", "[0, 1, 2] 3"),
        ("N = 3\nclass C:\n    N = N + 1\n    M = N + 1\ndef main(): print(C.N, C.M, N)", "4 5 3"),
        ("N = -2\ndef main(N=N ** 2): print(N)", "4"),
        ("from . import service\ndef main(helper=1): print(service.helper(), helper)", "service 1"),
        ("from .service import Fault as Other\nclass Fault(Other): pass\ndef main(): print(repr(Fault()))",
         "Fault()"),
        ("from .service import SIZE\ndef main():\n    try: helper\n    except NameError: print(SIZE)", "4"),
        ("hot = 5\ndef main(): print(hot)", "5"),
        ("from micropython import const\nN = const(2)\ndef main(N=7): print(N)", "7"),
    ],
)  # fmt: skip
def test_it_keeps_the_meaning_of(start, printed):
    assert output_of(linked(start=start, service=SERVICE)) == printed


@pytest.mark.parametrize(
    ("start", "line"),
    [
        ("LIMIT = 1\nA = [LIMIT]\nLIMIT = 2", 3),
        ("N = 3\nN += 1", 2),
        ("x = 1\ndel x", 2),
        ("import os\nif os.sep:\n    def main(): pass", 2),
        ("try:\n    import os\nexcept ImportError:\n    pass", 1),
        ("TYPE_CHECKING = True\nif TYPE_CHECKING:\n    x = 1", 2),
        ("x = [y := 1]", 1),
        ("def main():\n    return LIMIT\nLIMIT = 1", 2),
        ("size = len('ab')\ndef len(): pass", 1),
        ("def main():\n    global x", 2),
        ("def main():\n    class Local: pass", 2),
        ("class C:\n    for x in 1, 2: pass", 2),
        ("def main():\n    from .service import SIZE", 2),
        ("def main():\n    import os, tsp.frame", 2),
        ("from .service import *", 1),
        ("import tsp.frame", 1),
        ("from .service import missing", 1),
        ("from .node import early\ndef main(): pass", 1),
        ("from . import service\ndef main():\n    print(service)", 3),
        ("from . import service\nservice.SIZE = 5", 2),
        ("def main():\n    return globals()", 2),
        ("def main():\n    return __name__", 2),
        ("def main():\n    return main.__doc__", 2),
        ("def main(x: print(1)): pass", 1),
        ("from micropython import const\nx = const(1)", 2),
        ("from tsp import hot\nmain = hot(print)", 2),
        ("from . import ptr8\ndef main(data):\n    return ptr8(data)", 3),
    ],
)
def test_it_refuses_with_file_and_line(start, line):
    with pytest.raises(SyntaxError, match="cannot link") as refusal:
        linked(start=start, service=SERVICE, node="from .start import main\nearly = 1")
    file = "node.py" if "early" in start else "start.py"  # the import that closes the circle
    assert (Path(refusal.value.filename).name, refusal.value.lineno) == (file, line)


def test_a_loaded_module_cannot_be_changed_since_its_functions_would_not_see_that():
    source = linked(start="from . import load\nlimit = 1\ndef main():\n    load('start').limit = 2")
    assert "AttributeError" in output_of(source)


def test_a_module_linked_alone_may_use_only_the_constants_of_others():
    sources = {"tsp_node.service": SERVICE, "tsp_node.start": "from .service import SIZE, helper\nx = SIZE"}
    assert "helper" not in link(["tsp_node.start"], sources, alone=True)
    sources["tsp_node.start"] += " + helper()"
    with pytest.raises(SyntaxError, match="helper"):
        link(["tsp_node.start"], sources, alone=True)


def test_every_module_that_a_micropython_board_can_get_is_in_the_subset():
    folder = source_path("tsp_node").parents[1]
    paths = [path.relative_to(folder).with_suffix("") for path in folder.glob("tsp_node/**/*.py")]
    names = [".".join(path.parts).removesuffix(".__init__") for path in paths]
    unlinked = ("application_machine", "circuitpython", "blinka", "canio", "config_types")
    source = link([name for name in names if not any(word in name for word in unlinked)], VIPER_ONLY)
    assert compile_module("all", source, "armv6m") and "class Gateway" in source and '"""' not in source


def test_a_plain_slave_carries_nothing_else(example):
    source = firmware_source(node_config(example("uart-sync")))
    assert "class Slave" in source and "@micropython.viper" in source
    assert not any(
        word in source for word in ("class Master", "socket", "typing", "LinkQuality", "class Echo")
    )
