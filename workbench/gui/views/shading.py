"""Shading that gives a surface its form, and leaves alone the colours that stand for values."""

from typing import Any

_AFTER_COLOURS = "//VTK::TCoord::Impl"
# Only plain greys no lighter than a gyrus are shaded, and no colour map passes through those.
_SHADE_GREYS = """
  vec3 own = gl_FragData[0].rgb;
  float facing = abs(normalize(normalVCVSOutput).z);
  float lightest = max(own.r, max(own.g, own.b));
  float tint = lightest - min(own.r, min(own.g, own.b));
  float greyness = step(lightest, 0.83) * (1.0 - smoothstep(0.002, 0.008, tint));
  gl_FragData[0].rgb = own * mix(1.0, 0.3 + 0.7 * facing, greyness);
"""
_INK_THE_RIM = """
  gl_FragData[0].rgb = mix(vec3(0.3), gl_FragData[0].rgb, smoothstep(0.12, 0.17, facing));
"""


def shade_greys_only(actor: Any, has_rim: bool = False) -> None:
    """Have an opaque `actor` show each colour exactly as its colour bar does.

    A surface that is coloured all over needs a dark rim to have a form at all.
    """
    paint = actor.GetProperty()
    paint.SetAmbient(1.0)
    paint.SetDiffuse(0.0)
    paint.SetSpecular(0.0)
    code = _AFTER_COLOURS + _SHADE_GREYS + _INK_THE_RIM * has_rim
    actor.GetShaderProperty().AddFragmentShaderReplacement(_AFTER_COLOURS, True, code, False)
