"""Case files and waveforms as editors and spreadsheets save them."""

import tomllib

import pytest
from input.cases import CHANNEL, channel, refusal

from rheodg import Case
from rheodg.case import waveform
from rheodg.case.text import MAX_CASE_BYTES
from rheodg.case.waveform import read_waveform

WAVEFORM = "time,flow rate (µl/s)\n0,1.5\n0.25,-2e-3\n1,1200\n"
GERMAN = WAVEFORM.replace(",", ";").replace(".", ",")
SAVERS = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")
    },
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: text.replace("\n", " \n\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def assert_clean(samples):
    assert (samples.times.tolist(), samples.values.tolist()) == ([0, 0.25, 1], [1.5, -2e-3, 1200])


@pytest.mark.parametrize("saver", SAVERS.values(), ids=SAVERS)
def test_encodings_and_line_ends(saver, save):
    assert Case.load(save(saver("# Größe\n" + CHANNEL))).to_toml() == channel().to_toml()
    assert_clean(read_waveform(save(saver(WAVEFORM))))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"newtonian"', '" Newtonian"'),
        ('type = "wall"', 'TYPE = "WALL"'),
        ("[time]", "[Time]"),
        ("0.01", '"0.01"'),
        ("[4, 2]", '[4.0, "0.2/0.1"]'),
        ('"outflow"', '"outflow"\n"Backflow-stabilization" = "True"'),
    ],
)
def test_spellings_of_a_case(old, new, save):
    saved = Case.load(save(CHANNEL.replace(old, new))).to_toml()
    assert tomllib.loads(saved) == tomllib.loads(channel().to_toml())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"wall"', "“wall”", "straight quotes"),
        ('"wall"', "wall", "in double quotes"),
        ("nu = 0.01", "nu = 0,01", "decimal point"),
        ("nu = 0.01", "nu = .01", "a digit on both sides"),
        ("nu = 0.01", "nu\xa0= 0.01", "no-break"),
        ("nu = 0.01", "nu = 0.01\nnu = 1", "each key and table once"),
        ("nu = 0.01", "nu = 0.01\nNU = 1", "given twice"),
        ("end = 1.0", "steady = True", "lower case"),
        ("[mesh]", '[mesh]\nfile = "C:\\Users\\a.msh"', "paths with /"),
        ("H = 0.5", "H = " + "[" * 5000, "nested too deeply"),
        ("# A", "#" * MAX_CASE_BYTES, "limit of 1 MB"),
        ("# A", "# \0", "not a text file"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_case_names_the_file_and_the_mend(old, new, cause, save):
    path = save(CHANNEL.replace(old, new))
    message = refusal(Case.load, path)
    assert message.startswith(f"{path}: ")
    assert cause in message


def test_a_name_in_an_unknown_code_page_is_not_guessed(save):
    path = save(CHANNEL.replace("boundary.xmax", 'boundary."Auslaß"').encode("cp1252"))
    assert "line 16 has a letter in an unknown code page" in refusal(Case.load, path)


def test_paths_are_relative_to_the_case_and_may_have_backslashes(save, tmp_path):
    (tmp_path / "my data").mkdir()
    data = save(WAVEFORM, "my data/Flow.CSV")
    inlet = {"type": "flow-rate", "flow_rate": "my data\\Flow.CSV"}
    assert Case.load(save(CHANNEL), {"boundary.xmin": inlet}).files() == [data.resolve()]


@pytest.mark.parametrize(
    "text",
    [
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN + ";\n;\n",
        WAVEFORM.replace(",", "   "),
        WAVEFORM.replace(",", " , "),
        WAVEFORM.replace("\n", ",,\n"),
        WAVEFORM.replace("-2", "−2"),
        WAVEFORM.replace("e-3", "D-03"),
        WAVEFORM.partition("\n")[2],
        "Carotid flow, patient 12\nRecorded 2024-01-02\n,\n" + WAVEFORM,
        WAVEFORM.replace("\n0.25", "\n# systole, 2 samples\n#0.1,3\n0.25"),
        '"t","q"\n"0","1,5"\n"0,25","-0,002"\n"1","1200"\n',
        "Flow,Time (s)\n1.5,0\n-2e-3,0.25\n1200,1\n",
    ],
)
def test_forms_of_a_waveform(text, save):
    assert_clean(read_waveform(save(text)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0;1,500\n1;2,250\n", "line 1: the comma in '1,500' could mark decimals or thousands"),
        ("0;1,5\n0.5;2\n", "could mark decimals or thousands"),
        ("t,q\n0,1,5\n0,5,2,5\n", "line 2 holds"),
        ("t,q,note\n0,1,a\n1,2,b\n", "further columns"),
        (WAVEFORM.replace("0,1.5", "0,"), "line 2 holds"),
        (WAVEFORM.replace("0,1.5", "#DIV/0!,1.5"), "line 2 holds ['#DIV/0!'"),
        (GERMAN.replace("0,25", "#NV"), "line 3 holds ['#NV'"),
        (WAVEFORM.replace("1200", "nan"), "line 4 holds"),
        (WAVEFORM.replace("1200", "12 ml"), "without units"),
        (WAVEFORM.replace("1200", "1e999"), "line 4 holds a number that is too large"),
        (WAVEFORM.replace("0.25", "1"), "line 4: the time 1 does not follow 1"),
        ("t,q\n0,1\n", "at least two lines"),
        ("", "at least two lines"),
        ("0,1\n" + " " * waveform.MAX_BYTES, "limit of 16 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_an_unclear_waveform_is_refused_with_its_line(text, cause, save):
    assert cause in refusal(read_waveform, save(text))
