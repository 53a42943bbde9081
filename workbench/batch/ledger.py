"""What became of every case that was ever run in a folder, so that its summary covers them all."""

import json
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from workbench.batch.folder import BatchFolder
from workbench.batch.outcome import Outcome
from workbench.batch.own_study import digest
from workbench.core.errors import FileError
from workbench.core.messages import restored, stored
from workbench.io.files.access import writing
from workbench.study.replay.case import Case
from workbench.study.replay.recipe import Recipe

_OTHER_RECIPE = "This is from an earlier run, with another recipe."


def entered(outcomes: Sequence[Outcome], recipe: Recipe, folder: BatchFolder) -> list[Outcome]:
    """Note these outcomes. Returns them, and then those of the folder's other studies."""
    file, mark = folder.private / "outcomes.json", digest(tomllib.loads(recipe.text))
    present, earlier = {each.case.name for each in outcomes}, []
    try:
        rows = json.loads(file.read_bytes()) if file.exists() else {}
        for name, (recording, state, cause, warnings, seconds, made_by) in rows.items():
            case = Case(name, Path(recording))
            if name not in present and folder.study(case).exists():
                old = Outcome(case, state, folder.study(case), cause, restored(warnings), seconds)
                differs = (_OTHER_RECIPE,) * (made_by != mark)
                earlier.append(replace(old, warnings=old.warnings + differs, reused=True))
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise FileError(f"{file} is damaged. Delete it, and run on all inputs again.") from error
    for each in outcomes:
        facts = each.state, each.cause, stored(each.warnings), each.seconds
        rows[each.case.name] = [str(each.case.recording), *facts, mark]
    with writing(file) as scratch:
        scratch.write_text(json.dumps(rows, indent=1))
    return [*outcomes, *earlier]
