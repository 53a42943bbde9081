"""The cohort's pipeline written with mne. It imports nothing else, so its processes start fast."""

import mne
from mne.minimum_norm import apply_inverse, make_inverse_operator


def analyse(recording, sources, trans, out, jobs):
    """Save what a study would hold, and return the average, the dSPM and the dipoles' places."""
    out.mkdir(parents=True)
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(recording, preload=True)
        events = mne.find_events(raw)
        raw.filter(1, 40, n_jobs=jobs)
        limits = {"grad": 3e-10, "mag": 5e-12}
        epochs = mne.Epochs(raw, events, 1, -0.2, 0.5, reject=limits, preload=True)
        evoked, noise = epochs.average(), mne.compute_covariance(epochs, tmax=0, rank="full")
        sphere = mne.make_sphere_model((0, 0, 0.04), None)
        forward = mne.make_forward_solution(evoked.info, trans, sources, sphere, n_jobs=jobs)
        operator = make_inverse_operator(evoked.info, forward, noise, rank="full")
        estimate = apply_inverse(evoked, operator)
        estimate.get_peak()
        peak = evoked.copy().crop(0.08, 0.12)
        dipoles = mne.fit_dipole(peak, noise, sphere, n_jobs=jobs, rank="full")[0]
        evoked.save(out / "simulated-ave.fif")
        noise.save(out / "simulated-cov.fif")
        forward.save(out / "simulated-fwd.fif")
        estimate.save(out / "simulated")
        dipoles.save(out / "simulated.dip")
    return evoked.data, estimate.data[:, ::50], dipoles.pos
