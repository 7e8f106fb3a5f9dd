"""Every test passes `--archive`: a file of its own, or a loopback server of its own."""

import http.server
import io
import random
import threading
import urllib.request
import zipfile

import pytest

import shapemod_jax as sm
from shapemod_jax import limits
from shapemod_jax.cli.main import main
from shapemod_jax.datasets import download, transfer

TASKS = "ShapeMOD-0123/SA_lang/tasks"
CATEGORIES = ("chair", "table", "storage")
SPLITS = {"train": ["1", "2", "3"], "val": ["4", "5"], "test": ["6"]}
GENERATION_SPLITS = {"train": ["5", "2", "7"], "val": ["1"]}
PROGRAM = """Assembly Program_0 {{
\tbbox = Cuboid(1.0, 1.0, 1.0, True)
\tcube0 = Cuboid(0.{}, 0.2, 1.0, True)
\tattach(cube0, bbox, 0.5, 0.0, 0.5, 0.5, 0.0, 0.5)
}}
""".format
LIBRARY = """
ADD_FUNCS = [
    ('nfunc_0', (('Cuboid', 'f_var_0', 'f_var_0 * 2.0', 'f_bb_z * 1.0', 'b_1'),)),
    ('nfunc_1', (('nfunc_0', 'f_var_0'), ('reflect', 'c_X'))),
]
RM_FUNCS = ['nfunc_0']
raise SystemExit('this file must never be run')
"""


def entries():
    files = {"ShapeMOD-0123/LICENSE": "A made-up licence.", f"{TASKS}/data/chair/#173.txt#": "?"}
    for name in (*CATEGORIES, "cross_cat"):
        files[f"{TASKS}/dsls/shapemod_{name}_dsl.py"] = LIBRARY
    for category in CATEGORIES:
        for split, ids in SPLITS.items():
            files[f"{TASKS}/pc_data_splits/{category}/{split}.txt"] = "\n".join([*ids, "#173\n"])
            files.update({f"{TASKS}/data/{category}/{id}.txt": PROGRAM(id) for id in ids})
        for split, ids in GENERATION_SPLITS.items():
            files[f"{TASKS}/data_splits/{category}/{split}.txt"] = "\n".join(ids)
            files.update({f"{TASKS}/data/{category}/{id}.txt": PROGRAM(id) for id in ids})
    return files


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return data.getvalue()


class Host(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        whole = zipped(entries())
        half = whole[: len(whole) // 2]
        status, headers, body = {
            "/whole": (200, {"Content-Length": len(whole)}, whole),
            "/unmeasured": (200, {}, whole),
            "/moved": (302, {"Location": "/unmeasured"}, b""),
            "/loop": (302, {"Location": "/loop"}, b""),
            "/cut": (200, {"Content-Length": len(whole)}, half),
            "/cut-chunks": (200, {"Transfer-Encoding": "chunked"}, b"%x\r\n" % len(whole) + half),
            "/cut-unmeasured": (200, {}, half),
            "/page": (200, {"Content-Type": "text/html"}, b"<html>Please sign in</html>"),
            "/gone": (404, {}, b"<html>Not found</html>"),
            "/huge": (200, {"Content-Length": 2**40}, b""),
            "/escape": (200, {}, zipped({**entries(), f"{TASKS}/../../../../out.txt": "?"})),
        }[self.path]
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with http.server.HTTPServer(("127.0.0.1", 0), Host) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
        thread.join()


def run(archive, out, *flags):
    return main(["download", "--archive", str(archive), "--out", str(out), *flags])


def local(tmp_path, files):
    (tmp_path / "copy.zip").write_bytes(zipped(files))
    return tmp_path / "copy.zip"


def content(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_redirected_download_is_ready_for_use(host, tmp_path, capsys):
    assert run(f"{host}/moved", tmp_path) == 0
    printed = capsys.readouterr()
    assert "NON-COMMERCIAL" in printed.out
    assert "Skipped" not in printed.err
    assert (tmp_path / "LICENSE.txt").read_text().endswith("A made-up licence.")
    for category in CATEGORIES:
        for split, ids in SPLITS.items():
            programs = sm.read_programs(tmp_path / "programs" / f"{category}_{split}.zip")
            assert programs == [sm.parse_program(PROGRAM(id), id) for id in ids]
        for split, ids in GENERATION_SPLITS.items():
            name = f"programs/generation/{category}_{split}.zip"
            assert name in printed.out
            assert sm.read_programs(tmp_path / name) == [
                sm.parse_program(PROGRAM(id), id) for id in sorted(ids)
            ]
    for name in (*CATEGORIES, "cross_cat"):
        library = sm.read_library(tmp_path / "libraries" / f"{name}.json")
        assert sm.format_library(library) == sm.format_library(sm.parse_library(LIBRARY))


def test_an_earlier_download_gains_the_generation_split_and_keeps_its_bytes(tmp_path):
    out = tmp_path / "data"
    fewer = {name: text for name, text in entries().items() if "/data_splits/" not in name}
    download.download(out, archive=local(tmp_path, fewer))
    before = content(out / "programs")
    for _ in range(2):
        assert not download.download(out, archive=local(tmp_path, entries()), overwrite=True)[2]
    after = content(out / "programs")
    assert before.items() < after.items()
    assert len(after) == len(before) + 6


def test_a_local_zip_or_folder_gives_the_same_bytes(host, tmp_path):
    with zipfile.ZipFile(local(tmp_path, entries())) as archive:
        archive.extractall(tmp_path / "unpacked")
    for index, source in enumerate([f"{host}/whole", tmp_path / "copy.zip", tmp_path / "unpacked"]):
        assert run(source, tmp_path / str(index)) == 0
        assert content(tmp_path / str(index)) == content(tmp_path / "0")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("cut", "the connection was cut"),
        ("cut-chunks", "the connection was cut"),
        ("cut-unmeasured", "did not send a whole zip"),
        ("page", "error page"),
        ("gone", "the server answered 404"),
        ("loop", "the server answered 302"),
        ("huge", "larger than the limit"),
        ("escape", "leads out of the archive's folder"),
    ],
)
def test_a_failed_download_says_why_and_changes_nothing(host, tmp_path, capsys, path, cause):
    (tmp_path / "data" / "programs").mkdir(parents=True)
    (tmp_path / "data" / "programs" / "chair_val.zip").write_text("earlier")
    before = content(tmp_path)
    assert run(f"{host}/{path}", tmp_path / "data", "--overwrite") == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert message.startswith(f"{host}/{path}: ")
    assert cause in message
    assert content(tmp_path) == before


def test_https_is_not_redirected_to_http():
    request = urllib.request.Request("https://127.0.0.1/")  # It is never sent.
    with pytest.raises(sm.InputError, match="not secure"):
        transfer._Redirects().redirect_request(
            request, io.BytesIO(), 302, "", {}, "http://127.0.0.1/"
        )


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"notes.txt": "?"}, "not the authors' archive"),
        ({**entries(), "/out.txt": "?"}, "leads out"),
        ({**entries(), "top\\..\\..\\out.txt": "?"}, "leads out"),
        ({**entries(), f"{TASKS}/pc_data_splits/table/val.txt": "4\n../5"}, "val.txt:2: expected"),
        ({**entries(), f"{TASKS}/dsls/shapemod_chair_dsl.py": "ADD_FUNCS = f()"}, "literals"),
        ({**entries(), "zeros.txt": bytes(2**21)}, "unpacks to more than the limit"),
    ],
)
def test_a_bad_archive_is_refused(tmp_path, monkeypatch, files, cause):
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 2**20)
    with pytest.raises(sm.InputError, match=cause):
        download.download(tmp_path / "data", archive=local(tmp_path, files))
    assert [path.name for path in tmp_path.iterdir()] == ["copy.zip"]


def test_what_is_missing_or_unreadable_is_named(tmp_path):
    files = {**entries(), f"{TASKS}/data/table/2.txt": "not a program"}
    del files[f"{TASKS}/data/chair/6.txt"], files[f"{TASKS}/dsls/shapemod_table_dsl.py"]
    del files[f"{TASKS}/data_splits/table/val.txt"]
    result = download.download(tmp_path / "data", archive=local(tmp_path, files))
    assert result.programs["table_train"] == result.programs["generation/table_train"] == 2
    named = ["chair 6", "chair_test", "table/2.txt:1", "generation/table_val", "library for table"]
    assert all(name in warning for name, warning in zip(named, result.warnings, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_split_lists_read_the_same_however_they_were_saved(tmp_path, encoding):
    text = '# caf\xe9\r\n 1,\r\n\r\n"2"  # second\r\n\t3.TXT\r\n1\r\n'.encode(encoding)
    files = {**entries(), f"{TASKS}/pc_data_splits/chair/train.txt": text}
    assert not download.download(tmp_path / "data", archive=local(tmp_path, files)).warnings
    programs = sm.read_programs(tmp_path / "data" / "programs" / "chair_train.zip")
    assert [program.name for program in programs] == SPLITS["train"]


def test_a_damaged_archive_gives_a_result_or_our_error(tmp_path):
    clean, rng, refused = zipped(entries()), random.Random(0), 0
    for index in range(100):
        data = bytearray(clean)
        data[rng.randrange(len(data))] = rng.randrange(256)
        (tmp_path / "copy.zip").write_bytes(data)
        try:
            assert download.download(tmp_path / str(index), archive=tmp_path / "copy.zip")[0]
        except sm.InputError:
            refused += 1
            assert not (tmp_path / str(index)).exists()
    assert 0 < refused < 100
