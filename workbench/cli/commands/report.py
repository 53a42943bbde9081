"""The command that writes a study's report."""

import argparse
from pathlib import Path

from workbench import api
from workbench.cli.commands.steps import add_deidentify, is_deidentified
from workbench.report.output import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", type=Path, metavar="STUDY", help="The study's folder.")
    action = parser.add_mutually_exclusive_group(required=True).add_argument
    action(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="A .pdf or .html file; of a final report, also .dcm.",
    )
    action("--verify", action="store_true", help="Check the finalised reports' checksums.")
    add("--overwrite", action="store_true", help="Replace an existing output.")
    add_deidentify(parser)
    add("--recompute", action="store_true", help="First bring stale results up to date.")
    add(
        "--leave-out",
        type=int,
        nargs="+",
        action="extend",
        default=[],
        metavar="NUMBER",
        help="Results to leave out, with all that is made from them.",
    )
    add("--leave-out-stale", action="store_true", help="Leave out every stale result.")
    add("--template", type=Path, metavar="DIR", help="A template other than the site's.")
    add("--finalise", action="store_true", help="Also keep it in the study, with its checksum.")
    add(
        "--final",
        type=int,
        nargs="?",
        const=0,
        metavar="NUMBER",
        help="Save a copy of this finalised report, or of the last, and make no new one.",
    )


def _copy(study: api.Study, options: argparse.Namespace) -> Path:
    changes = ("recompute", "leave_out", "leave_out_stale", "template", "finalise", "keep_text")
    if is_deidentified(options) or any(getattr(options, name) for name in changes):
        raise api.InputError("A final report is copied as it is. Give --final no other choices.")
    number = options.final or None
    return api.save_final_report(study, options.output, number, overwrite=options.overwrite)


def _verified(study: api.Study, final: api.FinalReport) -> str:
    final.read(study)
    return f"{final.sha256}  {final.path(study)}"


def run(options: argparse.Namespace) -> str:
    """Return what to print."""
    with api.Study.open(options.study) as study:
        if options.verify:
            lines = [_verified(study, each) for each in api.final_reports(study)]
            return "\n".join(lines) or "The study has no finalised report."
        if options.final is not None:
            return f"Wrote {_copy(study, options)}"
        check_output(study, options.output, options.overwrite)
        if options.recompute:
            study.recompute()
        path = api.report(
            study,
            options.output,
            is_deidentified(options),
            keep_text=options.keep_text,
            leave_out=options.leave_out,
            leave_out_stale=options.leave_out_stale,
            template=options.template,
            finalise=options.finalise,
            overwrite=options.overwrite,
        )
        kept = [_verified(study, api.final_reports(study)[-1])] if options.finalise else []
    return "\n".join([f"Wrote {path}", *kept])
