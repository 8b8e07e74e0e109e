"""The forms that public bug reports describe, as collected beside the databases."""

import csv

import numpy as np
import pytest


def cases(folder):
    if not (folder / "EXPECTED.csv").is_file():
        pytest.skip(f"there is no {folder.name}/ in ECGCS_DATA")
    return list(csv.DictReader((folder / "EXPECTED.csv").read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("folder", ["field", "logs"])
def test_every_collected_form_is_read_right_or_named(cli, data, tmp_path, folder):
    wrong = {}
    for case in cases(data / folder):
        arguments = [data / folder / case["file"], *case["flags"].split()]
        result = cli("info", *arguments, "--json")
        if case["accept"].startswith("says:"):
            is_right = case["accept"][5:] in result.err.replace(str(arguments[0]), "")
        elif case["file"] == "siemens.ecg":  # nothing in it says where its header ends
            is_right = result.refused("take turns")
        elif is_right := result.status == 0:
            facts = result.json
            cli("encode", *arguments, "--preset", "lossless", "-o", tmp_path / "a.ecs")
            cli("decode", tmp_path / "a.ecs", "-o", tmp_path / "a.npy")
            got = (facts["fs"], len(facts["channels"]), facts["samples"])
            is_right = (
                got == (float(case["fs_hz"]), int(case["channels"]), int(case["samples"]))
                and str(facts["missing"][0]) in case["missing"].split()
                and np.allclose(
                    np.load(tmp_path / "a.npy")[:3, 0],
                    np.array(case["first_three_mv"].split(), float),
                    atol=2e-3,
                )
            )
        if not is_right:
            wrong[case["file"]] = " ".join((result.out + result.err).split())[:330]
    assert not wrong, "\n".join(f"{name}: {said}" for name, said in wrong.items())
