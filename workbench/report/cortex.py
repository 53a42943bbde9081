"""Where a cortex is from and whether it can be trusted, for the window and the report."""

from workbench.core.anatomy.appearance import NEAR_A_LESION, has_own_cortex
from workbench.core.data import Anatomy
from workbench.core.data.anatomy import CortexQuality

UNSURE = (
    f"the MRI does not bear out the surface there, or a lesion is within {NEAR_A_LESION * 1e3:g} mm"
)
_ADVICE = {"good": "", "fair": " Check its outlines before you rely on its folds."}


def quality_sentence(quality: CortexQuality) -> str:
    """Return the verdict, with the figures that it rests on."""
    return (
        f"The patient's cortex is {quality.verdict}: {quality.edge:.0%} lies on a visible edge, "
        f"and {quality.unsure:.1%} is unsure.{_ADVICE[quality.verdict]}"
    )


def origin_sentence(anatomy: Anatomy) -> str:
    """Return where the patient's own cortex is from; "" if the anatomy has none."""
    if not has_own_cortex(anatomy):
        return ""
    if quality := anatomy.cortex_quality:
        return f"The cortex was made from the patient's T1, and its quality is {quality.verdict}."
    return "The cortex came with the subject's folder, and was not checked here."


def quality_facts(quality: CortexQuality) -> dict[str, str]:
    """Return the figures of a cortex by their titles."""
    return {
        "White surface on a visible edge (%)": f"{quality.edge * 100:.0f}",
        "Unsure surface, apart from lesions (%)": f"{quality.unsure * 100:.1f}",
        "Median thickness (mm)": f"{quality.thickness * 1e3:.1f}",
        "Correlation of the folds with the template's": f"{quality.folds:.2f}",
    }
