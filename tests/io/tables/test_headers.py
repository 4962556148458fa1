from pathlib import Path

from samples import SAME

from tvrestore.io.tables import table


def test_a_first_row_with_no_reading_is_data():
    rows = "".join(f"2024-01-0{day} 10:00,{'' if day == 1 else day},dry\n" for day in range(1, 9))
    found = table.parse(f"when,level,sky\n{rows}".encode())
    assert found.names == ["when", "level", "sky"]
    assert len(found.numbers(1)) == 8


def test_a_named_column_shows_the_header(run):
    text = "site;2019;2020\n" + "".join(f"{name};{k};{k * k % 5}\n" for k, name in enumerate("abcdefgh"))
    Path("a.csv").write_text(text)
    run("denoise a.csv -o o.csv --column 2020 -m rof -p weight=9")
    assert Path("o.csv").read_text().startswith("site;2019;2020\na;0;1")
    Path("c.toml").write_text('method = "ROF"\n')
    assert run(f"denoise a.csv -o o.csv --column 2020 --config c.toml --json {SAME[6:]}").row["method"] == "rof"
