"""Run by the bundle itself, beside a copy of tests/support/window.py: use the demo, and tell.

usage: meg-workbench in_the_bundle.py STUDY RESULT.json
"""

import importlib
import json
import sys
from pathlib import Path

from PySide6.QtWidgets import QApplication

from workbench import api, places
from workbench.gui.application import configure, prepare_qt
from workbench.gui.help.window import HelpWindow

prepare_qt()
application = QApplication([])
configure(application)

from window import User, where  # noqa: E402

study, result = map(Path, sys.argv[1:])
errors = []
sys.excepthook = lambda _kind, error, _trace: errors.append(repr(error))
user = User()
try:
    user.open(study)
    helmet = user.workspace("Field maps").helmet
    pixels = user.pixels(helmet)
    seen = {"colours": {each: len(where(pixels, each)) for each in ("red", "green", "blue")}}
    user.screenshot().save(str(result.with_suffix(".png")))

    before = len(user.desk.graph.holding(api.Dipoles))
    user.press("F")
    seen["new fits"] = len(user.desk.graph.holding(api.Dipoles)) - before
    seen["fitted"] = user.desk.current(api.Dipoles).position[0].tolist()

    user.press("F1")
    manual = user.window.findChild(HelpWindow)
    seen["help"] = [manual.topic, "Auto step" in manual.view.toPlainText()]
    manual.close()

    bar = user.window.tabs.tabBar()
    for title in [bar.tabText(k) for k in range(bar.count())]:
        user.workspace(title)
    seen["views"] = sorted(each.name for each in api.plugins() if each.load_views())
    seen["messages"] = user.messages
except Exception:
    sys.excepthook = sys.__excepthook__
    raise
finally:
    user.close()

package = Path(places.__file__).parent
for path in package.rglob("*.py"):
    if path.stem != "__main__":
        parts = path.relative_to(package.parent).with_suffix("").parts
        importlib.import_module(".".join(parts).removesuffix(".__init__"))

mapped = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
seen |= {
    "errors": errors,
    "path": sys.path,
    "libraries": [each for each in mapped if ".so" in each],
}
result.write_text(json.dumps(seen))
