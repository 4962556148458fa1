"""A run says what it took, and what became of it."""

import json
from pathlib import Path

import numpy as np
from PIL import Image
from samples import SAME, geotiff, speckled


def test_class_codes_that_become_colours(run):
    geotiff("map.tif", speckled(3), colours={code: (40 * code, 90, 0) for code in range(6)})
    assert run(f"denoise map.tif {SAME}").err.count("class codes") == 1
    assert "class codes" in run("degrade map.tif -o o.tif --sigma 3").err
    assert "class codes" not in run("inpaint map.tif --labels").err
    geotiff("scan.tif", speckled(3), colours={code: (code,) * 3 for code in range(256)})
    Image.fromarray(speckled(99, (20, 28, 3))).quantize(8).save("photo.png")
    assert "class codes" not in run(f"denoise scan.tif photo.png {SAME}").err


def test_one_note_on_the_gaps_of_a_table(run):
    for gap, note in (("", "filling the gaps in column b\n"), ("1", "no gaps to fill\n")):
        Path("a.csv").write_text(
            "a,b,c\n" + "".join(f"{k * k % 7},{gap if k == 4 else k % 3},{k % 2}\n" for k in range(20))
        )
        said = run("inpaint a.csv").err
        assert said.endswith(note)
        assert said.count("\n") == 1


def test_an_input_with_no_mask_is_not_told_that_it_is_empty(run):
    for folder in ("in", "masks"):
        Path(folder).mkdir()
    for name in ("in/a.png", "in/b.png", "masks/b.png"):
        Image.fromarray(np.eye(20, dtype="u1") * 255).save(name)
    said = run("inpaint in --mask masks --mask-missing copy -o out --format tiff").err
    assert "it has no mask" in said
    assert "empty" not in said


def test_a_field_that_holds_no_heights_is_named_with_the_others(run):
    point = {"type": "Point", "coordinates": [1, 2]}
    feature = {"type": "Feature", "geometry": point, "properties": {"value": "air", "reading": 4}}
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    said = run("reconstruct a.geojson --size 9 9 -o o.tif", status=1).err
    assert "the field 'value'" in said
    assert "--field: reading" in said
