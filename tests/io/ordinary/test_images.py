"""MRIs, surfaces and transforms as other programs leave them."""

import base64
import io
from pathlib import Path

import mne
import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image

from tests.support.commands import dipole, refusal, run
from tests.support.mri import write_dicom
from workbench import api
from workbench.io.dicom.lossless_jpeg import decoded

PIXELS = np.arange(48).reshape(6, 8) ** 3 * 37 % 65536
PIXELS[2, 3:5] = 0, 32768
BY_GDCM = base64.b64decode(
    "/9j/wwALEAAGAAgBAREA/8QAHAABAAICAwEAAAAAAAAAAAAADw0OCwwGCRAK/9oACAEBAAEAAPcl7A/q/wAqzsaO6TyS"
    "2lAE+u2crt+veWFDyU8PWzPMAOwqCaRqL+OoCkO1bin4AyJsz93CHR/FgOXlfE2Ix/6UCQ1FkH7E8oNiw44FdEP/AEc8"
    "isrfN7pArVSA1xTJf//ZAA=="
)
"""`PIXELS` as lossless JPEG, from GDCM 3.2.6."""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "name"),
    [("PSR", "頭 a.nii.gz"), ("LIA", "T1.NII"), ("LIA", "t1.mgz"), ("LIA", "slices")],
)
def test_a_left_marker_is_left_in_what_is_written(axes, name):
    voxels, affine = np.zeros((20, 16, 12), np.int16), np.diag([2.0, 3, 4, 1])
    voxels[2, 9, 7], affine[:3, 3] = 900, (-44, 10, -70)
    affine = mne.transforms.rotation(0.2, -0.1, 0.3) @ affine
    turn = nibabel.orientations.axcodes2ornt(axes)
    image = nibabel.Nifti1Image(voxels, affine).as_reoriented(turn)
    if name == "slices":
        write_dicom(Path(name), np.asarray(image.dataobj), image.affine, 7)
        write_dicom(Path(name), voxels[:, :, :3] * 0, affine, 1)
        assert "--series: 1 (" in refusal("read", Path(name), "-o head")
    else:
        nibabel.save(image, name)
    run("read", Path(name), "--series 7" * (name == "slices"), "-o head")
    written = nibabel.load("head/mri/T1.mgz")
    marker = np.argwhere(written.get_fdata() > 0.5 * written.get_fdata().max()).mean(axis=0)
    np.testing.assert_allclose(written.affine @ [*marker, 1], affine @ [2, 9, 7, 1], atol=1)


@pytest.mark.slow
def test_a_transform_in_either_direction_and_any_surface_file_give_one_dipole(data):
    given = data / "vectorview/sample_audvis_trunc-trans.fif"
    mne.write_trans("back-trans.fif", mne.transforms.invert_transform(mne.read_trans(given)))
    bem = data / "subjects/sample/bem/sample-1280-bem.fif"
    [skull] = mne.read_bem_surfaces(bem, verbose="error")
    nibabel.freesurfer.write_geometry("skull", skull["rr"] * 1e3, skull["tris"][:, ::-1])
    fit = data / "vectorview/left_auditory-ave.fif", "--time 90 --baseline -200 0 --channels Right"
    first = dipole(*fit, "--bem", bem, "--trans", given)[0]
    np.testing.assert_allclose(
        dipole(*fit, "--bem skull --trans back-trans.fif")[0], first, 0, 0.01
    )
    assert first[0] > 30


@pytest.mark.parametrize(("signed", "bits"), [(0, 16), (1, 16), (1, 12)])
def test_lossless_jpeg_slices_are_read(signed, bits):
    for path in write_dicom(Path("t1"), np.zeros((8, 6, 3)), np.eye(4)):
        image = pydicom.dcmread(path)
        image.update({"PixelRepresentation": signed, "BitsStored": bits, "HighBit": bits - 1})
        image.PixelData = PIXELS.astype("<u2").tobytes()
        expected = image.pixel_array
        image.PixelData = pydicom.encaps.encapsulate([BY_GDCM], fragments_per_frame=2)
        image.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
        image.save_as(path)
    np.testing.assert_array_equal(api.read("t1").t1.data[..., 1], expected.T)


@pytest.mark.parametrize("predictor", range(1, 8))
@pytest.mark.parametrize(("restarts", "shift"), [(False, 0), (True, 1)])
def test_every_predictor_decodes_as_in_libjpeg(predictor, restarts, shift):
    """With these two codes of one and two bits, any other bits are small differences."""
    random, runs = np.random.default_rng(predictor), []
    for _ in range(1 + restarts):
        codes = random.choice(["00", "01", "1000", "1001", "1010", "1011"], 48 // (1 + restarts))
        text = "".join(codes) + "1" * (-len("".join(codes)) % 8)
        runs.append(int(text, 2).to_bytes(len(text) // 8).replace(b"\xff", b"\xff\0"))
    stream = (
        bytes.fromhex("ffd8 ffc3 000b 08 0006 0008 01 011100")
        + bytes.fromhex(f"ffc4 0015 00 0101{'00' * 14} 0102")
        + bytes.fromhex("ffdd 0004 0018") * restarts
        + bytes.fromhex(f"ffda 0008 01 0100 0{predictor} 00 0{shift}")
        + b"\xff\xd0".join(runs)
        + b"\xff\xd9"
    )
    np.testing.assert_array_equal(decoded(stream, 6, 8), Image.open(io.BytesIO(stream)))


def test_damaged_jpeg_gives_an_image_or_a_value_error():
    random, refused = np.random.default_rng(0), 0
    for at in range(len(BY_GDCM) - 4):
        with pytest.raises(ValueError, match=r"."):
            decoded(BY_GDCM[:at], 6, 8)
        try:
            damaged = BY_GDCM[:at] + random.bytes(1) + BY_GDCM[at + 1 :]
            assert decoded(damaged, 6, 8).shape == (6, 8)
        except ValueError:
            refused += 1
    assert refused > 40
