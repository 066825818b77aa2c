"""What to say of a file that no reader knows."""

from pathlib import Path

READ = (
    "text and .xlsx tables, MATLAB, NumPy, BERT, Res2DInv, Syscal, SuperSting, ABEM, Lippmann, "
    "ARES, OhmPi, ResIPy, CRTomo, "
    "Sciospec, Goe-MF, Manchester's LCT, OpenEIT, SNIRF, NIRFAST and the Institut Fresnel's"
)
LOOKS = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"TDSm": "LabVIEW's TDMS",
    b"SQLite": "an SQLite database",
    b"CDF": "NetCDF",
    b"PAR1": "Parquet",
    b"RIFF": "sound or video",
    b"<": "XML or HTML",
    b"{": "JSON",
}


def looks_like(content: bytes, text: str) -> str | None:
    """What a file is, if its first bytes show that it is neither a table nor a known format."""
    if b"Draeger" in content[:2000] or b"Dr\xe4ger" in content[:2000]:
        return "a recording of a Draeger device"
    if kind := next((kind for mark, kind in LOOKS.items() if content.startswith(mark)), None):
        return kind
    controls = sum(each < " " and each not in "\t\n\f\x1a" for each in text)
    is_archive = content.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b", b"\x80"))
    return "binary data" if controls > 0.03 * len(text) and not is_archive else None


def unknown_format(path: Path, kind: str) -> str:
    return f"{path} looks like {kind}, a format that is not read. These are: {READ}."
