import subprocess
import sys

import pytest

from nodecover import SetupError
from nodecover.model.library import load_xgboost

ADVICE = "Likely causes: libomp.dylib for Mac OSX, libgomp.so for Linux. Error message(s): "


def test_the_library_is_loaded_without_xgboost():
    code = "import sys, nodecover.cli.commands as c, nodecover; nodecover.run; print('xgboost' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(
    ("failure", "fix"),
    [
        (f"ValueError('{ADVICE}Library not loaded: @rpath/libomp.dylib')", "brew install libomp"),
        (f"ValueError('{ADVICE}libgomp.so.1: cannot open shared object file')", "libgomp1"),
        ("ImportError('cut short\\nand more')", "cut short. Run `pip install"),
    ],
)
def test_a_failure_to_load_gives_the_fix_in_one_line(tmp_path, monkeypatch, failure, fix):
    (tmp_path / "xgboost.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "xgboost", raising=False)
    with pytest.raises(SetupError, match=fix) as raised:
        load_xgboost()
    assert "\n" not in str(raised.value)
