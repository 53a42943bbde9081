"""The commands on a study's patient: add-files, patient, findings, free-text and navigator."""

import argparse
import shutil
from functools import partial
from pathlib import Path

from workbench import api
from workbench.cli.commands.steps import add_deidentify, add_parameter, is_deidentified
from workbench.cli.commands.study import Command, Working, numbered, run_and_print
from workbench.core.errors import unknown
from workbench.core.messages import prefixed
from workbench.io import writers
from workbench.report.terminal.patient import patient_lines
from workbench.report.terminal.summary import columns_of, summary
from workbench.steps.clinical.surgery.navigator import OPTIONS
from workbench.study.sharing import gate_of, refuse_inputs
from workbench.study.storage.connection import is_study

_PRINTED = ("number", "name", "kind", "side", "run", "verdict", "stale")


def add_commands(command: Command, working: Working) -> None:
    works = {
        "add-files": ("Open files in a study, which is made if it is new.", _add),
        "patient": ("Show a study's patient, visits and runs, and what each uses.", _patient),
        "findings": ("List a study's findings, numbered as in its report.", _findings),
        "free-text": ("List a study's free text, and choose what de-identifying keeps.", _text),
        "navigator": ("Mark every accepted finding of a study in the patient's MRI.", _navigator),
    }
    parsers = {name: command(name, text) for name, (text, _) in works.items()}
    for name, parser in parsers.items():
        parser.set_defaults(_run=partial(run_and_print, working, works[name][1]))
        parser.add_argument("study", type=Path, metavar="STUDY", help="The study's folder.")

    parsers["add-files"].add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="Recordings, MRIs or results."
    )
    add_parameter(parsers["add-files"], api.read.parameters["patient"])
    parsers["patient"].add_argument(
        "--use",
        type=int,
        nargs="+",
        action="extend",
        default=[],
        metavar="NUMBER",
        help="First choose these coregistrations, head models, covariances, empty rooms, "
        "events or spikes.",
    )
    parsers["patient"].add_argument(
        "--dismiss",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="First dismiss the warnings about these files, which a work-up has left out.",
    )
    parsers["findings"].add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="A .csv or .tsv file, with the places."
    )
    add = parsers["navigator"].add_argument
    text = "A folder or a .zip for DICOM, .nii.gz for NIfTI, or .csv for the coordinates."
    add("-o", "--output", type=Path, metavar="FILE", required=True, help=text)
    text = "The name typed for the report is not the MRI's, but both are of one person."
    add("--same-patient", action="store_true", help=text)
    for name in OPTIONS:
        add_parameter(parsers["navigator"], api.navigator_images.parameters[name])
    for flag, text in [("--keep", "Keep these from now on."), ("--replace", "Keep these no more.")]:
        parsers["free-text"].add_argument(
            flag, nargs="+", action="extend", default=[], metavar="TEXT", help=text
        )
    for name in ("findings", "navigator"):
        add_deidentify(parsers[name])
        parsers[name].add_argument(
            "--overwrite", action="store_true", help="Replace an existing output."
        )


def _add(options: argparse.Namespace) -> str:
    """All the files join, or none."""
    folder, whose = options.study, vars(options).get("patient", "check")
    is_new, existed = not is_study(folder), folder.exists()
    study = api.Study.create(folder) if is_new else api.Study.open(folder)
    try:
        with study, study.edit("Open " + ", ".join(each.name for each in options.files)) as edit:
            for path in options.files:
                for text in edit.run(api.read, path, patient=whose).warnings:
                    api.warn(prefixed(f"{path.name}: ", text))
            return "\n".join(patient_lines(edit.resolver))
    except BaseException:
        if is_new:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(exist_ok=True) if existed else None
        raise


def _patient(options: argparse.Namespace) -> str:
    with api.Study.open(options.study, read_only=not (options.use or options.dismiss)) as study:
        for file in options.dismiss:
            api.dismiss_left_out(study, file)
        if options.use:
            with study.edit("Choose what is used") as edit:
                for number in options.use:
                    edit.use(numbered(study, number))
        return "\n".join([*patient_lines(study.resolver), "", str(api.standing(study))])


def _findings(options: argparse.Namespace) -> str:
    with api.Study.open(options.study, read_only=True) as study:
        table = api.findings_table(study.findings)
        gate = gate_of(study, options.keep_text) if is_deidentified(options) else None
        if options.output:
            refuse_inputs(study, api.Table, options.output)
            writers.write(table, options.output, options.overwrite, gate=gate)
    if not len(table):
        return "The study has no findings."
    return columns_of(_PRINTED, list(zip(*map(table.column, _PRINTED), strict=True)), "")


def _text(options: argparse.Namespace) -> str:
    with api.Study.open(options.study, read_only=not (options.keep or options.replace)) as study:
        kept, texts = api.kept_text(study), api.free_text(study)
        for text in (
            each for each in options.keep + options.replace if each not in [*texts, *kept]
        ):
            raise unknown("free text", text, texts)
        if options.keep or options.replace:
            api.keep_text(study, {*kept, *options.keep} - set(options.replace))
            texts = api.free_text(study)
    rows = [(old, "kept" if new == old else new or "left out") for old, new in texts.items()]
    return columns_of(("text", "de-identified"), rows, "") if rows else "There is no free text."


def _navigator(options: argparse.Namespace) -> str:
    given = {name: value for name, value in vars(options).items() if name in OPTIONS}
    images = api.navigator(
        options.study,
        options.output,
        is_deidentified(options),
        keep_text=options.keep_text,
        overwrite=options.overwrite,
        same_patient=options.same_patient,
        **given,
    )
    return f"{summary(images)}\nWrote {options.output}"
