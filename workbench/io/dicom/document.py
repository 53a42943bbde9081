"""A report as an Encapsulated PDF (PS3.3, A.45.1)."""

import io
import warnings

from workbench.core.errors import InputError
from workbench.io.dicom.filing import Filing, new_series

TITLE = "MEG report"
_SERIES_OFFSET = 200


def encapsulated_pdf(pdf: bytes, filing: Filing, is_final: bool) -> bytes:
    """Return the DICOM file that holds `pdf` unchanged. One that is not final is called a draft."""
    from pydicom import Dataset, uid
    from pydicom.dataset import FileMetaDataset

    if not pdf.startswith(b"%PDF-"):
        raise InputError("Only a PDF can be saved as a DICOM document. Make the report as PDF.")
    title = TITLE if is_final else f"{TITLE}, draft"
    values = dict.fromkeys(("ContentDate", "ContentTime", "AcquisitionDateTime"), "")
    values |= new_series(filing, title, _SERIES_OFFSET)
    del values["FrameOfReferenceUID"], values["PositionReferenceIndicator"]
    document = Dataset()
    with warnings.catch_warnings(action="ignore"):  # The source's values are filed as they are.
        document.update(values)
    document.SOPClassUID = uid.EncapsulatedPDFStorage
    document.SOPInstanceUID, document.InstanceNumber = uid.generate_uid(None), 1
    document.Modality, document.ConversionType = "DOC", "WSD"  # Made on a workstation.
    document.BurnedInAnnotation = "NO" if filing.deidentified else "YES"
    document.DocumentTitle, document.ConceptNameCodeSequence = title, []
    document.MIMETypeOfEncapsulatedDocument = "application/pdf"
    document.EncapsulatedDocument = pdf + bytes(len(pdf) % 2)
    document.EncapsulatedDocumentLength = len(pdf)
    document.file_meta = FileMetaDataset()
    document.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    document.save_as(content := io.BytesIO(), enforce_file_format=True)
    return content.getvalue()
