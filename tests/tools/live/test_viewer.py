"""The page, in a real browser. With ECGCS_SCREENSHOTS set, pictures go to that folder."""

import re
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

import ecgcs
from servers import picture, until
from support import join, split, window_of

START = datetime(2026, 3, 1, 14, tzinfo=timezone(timedelta(hours=1)))
COLUMNS = """(colour) => {
    const canvas = document.getElementById("trace"), found = new Set();
    const wanted = {
        grey: (r, b) => Math.abs(r - 120) + Math.abs(b - 140) < 6,
        blue: (r, b) => b > 190 && r < 60,
    }[colour];
    if (!canvas.width) return 0;
    const data = canvas.getContext("2d").getImageData(0, 50, canvas.width, 150).data;
    for (let i = 0; i < data.length; i += 4)
        if (data[i + 3] && wanted(data[i], data[i + 2])) found.add((i / 4) % canvas.width);
    return found.size;
}"""


def seconds_in_address(page):
    found = re.search(r"t=([\d.]+)", page.evaluate("location.hash"))
    return float(found[1]) if found else None


def test_history_callipers_downloads_and_a_change_of_patient(start, ecg, stream, page):
    server = start("--token", "s3cret")
    name = "<img src=x onerror=alert(1)>"
    owner = {"Authorization": "Bearer s3cret"}
    mv = np.hstack([ecg.mv, 0.6 * ecg.mv, -0.5 * ecg.mv]).round(3)
    first = split(ecgcs.encode(ecgcs.Recording(mv[:72000], 360, ["II", "V1", name], START)))
    second = ecgcs.encode(
        ecgcs.Recording(mv[72000:], 360, ["II", "V1", name], START + timedelta(hours=2))
    )
    lossy = join(p for p in first if window_of(p) not in (44, *range(90, 105)))
    server.ask("/streams/bed-1/packets", lossy + second, **owner)
    for number in range(2, 12):
        server.ask(f"/streams/bed-{number}/packets", stream, **owner)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(server.url.replace("//", "//me:s3cret@"))
    page.wait_for_selector("#scale:has-text('2026-03-01, UTC+01:00')", timeout=120_000)
    page.wait_for_selector("#heart-rate:has-text('bpm')")
    assert page.locator("img").count() == 0

    until(lambda: page.evaluate("!!shown.overview"))
    page.click(
        "#overview", position={"x": page.locator("#overview").bounding_box()["width"] / 10, "y": 30}
    )
    assert until(lambda: seconds_in_address(page)) == pytest.approx(30 - 4.7, abs=1)
    assert "run=0" in page.url
    page.fill("#moment", "14:01:00")
    page.press("#moment", "Enter")
    until(lambda: seconds_in_address(page) == 60)
    assert until(lambda: page.evaluate(COLUMNS, "grey")) == pytest.approx(100 * 512 / 360, rel=0.3)
    page.click("#callipers")
    box = page.locator("#trace").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 180, box["y"] + 80)
    page.mouse.up()
    page.wait_for_selector("#measured:text('800 ms, 75 a minute')")
    picture(page, "viewer")
    with page.expect_download() as download:
        page.click("#csv")
    lines = download.value.path().read_text().splitlines()
    assert "since 2026-03-01T14:01:00+01:00" in lines[0]
    assert len(lines) - 1 == round(3.6 * box["width"])

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    picture(page, "phone")
    page.fill("#search", "BED-1")
    assert page.locator("#sensors span").all_inner_texts() == ["bed-1", "bed-10", "bed-11"]
    page.evaluate("location.hash = 'nobody'")
    page.wait_for_selector("#state:text('not on this server')")
    assert page.is_hidden("#trace")
    page.evaluate("location.hash = 'bed-2?run=0&t=3'")
    page.wait_for_selector("#csv[href*='bed-2/signal.csv?run=0&start=3&']")
    assert "estimated" in page.inner_text("#scale")
    assert all(f"127.0.0.1:{server.port}" in url for url in requests)


def test_a_live_trace_moves_until_it_is_paused(start, stream, page):
    server, packets = start(), split(stream)
    server.post("s", join(packets[:10]))
    page.goto(server.url)

    def left_edge():
        return float(
            re.search(r"start=([\d.]+)", page.get_attribute("#csv", "href") or "start=0")[1]
        )

    before = until(left_edge)
    server.post("s", join(packets[10:12]))
    until(lambda: left_edge() > before + 0.5)
    page.click("#pause")
    paused = until(lambda: seconds_in_address(page))
    server.post("s", join(packets[12:]))
    page.wait_for_selector("#state:text('ended')")
    assert left_edge() == pytest.approx(paused, abs=0.01)


def test_view_draws_a_stream_over_its_recording(start, record, stream, tmp_path, page):
    (tmp_path / "a.ecs").write_bytes(stream)
    server = start("view", record, tmp_path / "a.ecs", store=None)
    page.goto(server.url)
    until(lambda: page.evaluate(COLUMNS, "blue") > 100)
    picture(page, "overlay")
    view = server.json("/streams/record/view?first=100&count=500")
    assert 0 < np.abs(np.subtract(view["uv"], view["overlay_uv"])).max() <= 100
    assert page.is_hidden("nav")
    assert server.signal("record", "?start=1&duration=2").shape == (720, 1)


def test_view_gives_a_decoded_array_the_originals_rate_and_unit(start, record, short, tmp_path):
    with (tmp_path / "a.NPY").open("wb") as file:
        np.save(file, short.mv)
    server = start("view", record, tmp_path / "a.NPY", store=None)
    view = server.json("/streams/record/view?first=100&count=500")
    assert view["overlay_uv"] == view["uv"]


def test_view_refuses_what_it_cannot_open(cli, tmp_path):
    assert cli("view", tmp_path / "none.ecs").refused("check the path")


def test_the_page_states_the_bound_and_the_zone_of_what_it_shows(start, ecg, page):
    server, summer = start(), timezone(timedelta(hours=2))
    encoder = ecgcs.Encoder(360, [ecgcs.Lead("II", 200), ecgcs.Lead("V1", 200)], session=1 << 20)
    counts = np.rint(200 * np.hstack([ecg.mv, -0.5 * ecg.mv]))
    counts[20000:40000, 1] = np.nan
    change = datetime(2026, 10, 25, 3, tzinfo=summer)
    packets = encoder.set_time(change - timedelta(seconds=150)) + encoder.push(counts[:54000])
    packets += encoder.set_time(change.astimezone(START.tzinfo)) + encoder.set_max_error(800)
    packets += encoder.push(counts[54000:]) + encoder.flush()
    server.post("bed", join(p for p in packets if window_of(p) not in range(70, 90)))
    page.goto(f"{server.url}/#bed?run=0&t=50")
    page.wait_for_selector("#scale:has-text('UTC+02:00')", timeout=120_000)
    assert "within 100 µV" in page.inner_text("#scale")
    until(lambda: page.evaluate("shown.overview?.complete"))
    picture(page, "lead-off")
    page.fill("#moment", "02:01:00")
    page.press("#moment", "Enter")
    page.wait_for_selector("#scale:has-text('UTC+01:00')")
    page.wait_for_selector("#scale:has-text('within 800 µV')")
    until(lambda: seconds_in_address(page) == 210)
    picture(page, "new-bound")
