"""A result as the object of mne that stands for it."""

from copy import deepcopy
from typing import Any

import numpy as np

from workbench.core import data
from workbench.core.errors import InputError
from workbench.core.record import type_name
from workbench.io.exchange import dipoles, marks, measurements, sources
from workbench.io.fif import results
from workbench.io.results.events import rows_as_in_file


def to_mne(result: Any, *, vector: bool | None = None) -> Any:
    """Return a result as mne's object, in SI units. Changing that leaves the result as it is.

    A `Recording` gives a `Raw` that is not preloaded, or `Epochs` if it holds trials, as does an
    average's `epochs`. `Averages` give a list of `Evoked`, `Events` an array (n, 3) that counts as
    mne does, and `Regions` a list of labels. Covariances, forward models, sources, estimates, maps,
    dipoles, annotations, projections and transforms give their namesakes.

    With `vector`, an estimate gives its currents along the head's axes. By default it does only if
    it holds them as such, as one that was made from a vector estimate does.
    """
    if isinstance(result, data.SourceEstimate | data.SourceMap):
        return sources.mne_estimate_from(result, vector)
    if isinstance(result, list | tuple):
        return [to_mne(each, vector=vector) for each in result]
    if vector is not None:
        raise InputError(f"vector means nothing for {type_name(type(result))}. Leave it out.")
    match result:
        case data.Recording(trials=None):
            return measurements.raw_from(result)
        case data.Recording() if result.averaged > 1:
            return measurements.raw_from(result)
        case data.Recording() | data.Epochs():
            return measurements.epochs_from(result)
        case data.Evoked():
            return measurements.evoked_array_from(result)
        case data.Averages():
            return list(map(measurements.evoked_array_from, result))
        case data.Events():
            return rows_as_in_file(result).astype(np.int64)
        case data.Annotations():
            return marks.mne_annotations_from(result)
        case data.Covariance():
            return deepcopy(results.covariance_to_mne(result))
        case data.Projections():
            return deepcopy(results.projection_list_to_mne(result))
        case data.Transform():
            return deepcopy(results.transform_to_mne(result))
        case data.Coregistration():
            return to_mne(result.head_to_mri)
        case data.SourceSpace():
            return sources.source_spaces_from(result)
        case data.Forward():
            return sources.mne_forward_from(result)
        case data.Regions():
            return sources.labels_from(result)
        case data.Dipoles():
            return dipoles.mne_dipole_from(result)
        case data.DipoleModel():
            return dipoles.mne_dipoles_from(result)
        case data.Sensors():
            raise InputError("Sensors know no sampling rate. Take to_mne(recording).info instead.")
    raise InputError(
        f"mne has no object for {type_name(type(result))}. Try to_xarray or to_pandas."
    )
