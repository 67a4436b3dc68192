"""The web page and the API reference, in Chromium."""

import json
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import clustered, program, running
from playwright.sync_api import expect
from twin import Twin

from index_builder import build_index

HOSTILE = """<img src=x onerror="document.title='hacked'"><script>alert(1)</script>"""
ODD_ID = "it's $(echo no) `a/b`"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def server(shop_path, tmp_path_factory):
    with running("serve", shop_path, log=tmp_path_factory.mktemp("page") / "log") as client:
        yield client


@contextmanager
def visiting(browser, server, path="/", **options):
    """Fails on any script error, breach of the policy, or request to another origin."""
    problems, page = [], browser.new_page(**options)
    page.on("pageerror", lambda error: problems.append(error))
    page.on(
        "console", lambda m: m.type == "error" and "401" not in m.text and problems.append(m.text)
    )
    own = (str(server.base_url), "data:")
    page.on("request", lambda r: r.url.startswith(own) or problems.append(r.url))
    page.goto(f"{server.base_url}{path}")
    yield page
    page.close()
    assert problems == []


def names(page, which="offerset"):
    return page.locator(f"#set-{which} .offers .text > .name:first-child")


def run_curl(page, **variables):
    command = page.locator("#curl").inner_text()
    env = {"PATH": "/usr/bin:/bin", **variables}
    program("curl")
    return json.loads(subprocess.run(["sh", "-c", command], env=env, capture_output=True).stdout)


def test_a_first_visit_shows_three_sets_for_a_sample_shopper(browser, server):
    with visiting(browser, server) as page:
        expect(page.locator("#history li")).to_have_count(4)
        for which in ("offerset", "mean", "last"):
            expect(names(page, which)).to_have_count(10)
            expect(page.locator(f"#set-{which} .coverage li")).to_have_count(4)
        reply = run_curl(page)
        expect(names(page)).to_have_text([item["attributes"]["title"] for item in reply["items"]])
        shown = page.locator("#set-offerset dd").first.inner_text()
        assert float(shown.removesuffix("%")) == pytest.approx(100 * reply["conversion"], abs=0.051)
        letters = [chr(ord("A") + item["because"]) for item in reply["items"]]
        expect(page.locator("#set-offerset .offers .badge")).to_have_text(letters)
        expect(page.locator("#verdict")).to_contain_text(f"conversion is {shown},")
        page.reload()
        expect(page.locator("#audit")).to_contain_text("in the last")


def test_a_visitor_can_switch_modes(browser, server, shop):
    with visiting(browser, server, "/#item=3&item=50") as page:
        expect(page.locator("#sources")).to_contain_text("links: ")
        page.get_by_label("Search").select_option("lss")
        offer = shop.recommend([3, 50], mode="lss", explain=True)
        first = offer.explain["level 1"]
        expect(page.locator("#sources")).to_contain_text(
            f"level 1: {len(first['picks'])} of {first['candidates']:,}"
        )
        expect(page.locator("#sources")).not_to_contain_text("links")
        assert run_curl(page)["candidates"] == offer.candidates


def test_the_figures_are_the_twins(server, shop_vectors):
    history, prior = [3, 50, 123], np.arange(20_000) % 97 / 97
    twin, entries = Twin(shop_vectors, 0.1, 1.39, prior), shop_vectors[history]
    sets = server.post("/ui/compare", json={"history": history, "k": 4}).json()["sets"]
    barred = [*history, *range(7, 20_000, 50)]
    for name, query in (("mean", twin.vectors[history].mean(axis=0)), ("last", entries[-1])):
        rows = [int(item["id"]) for item in sets[name]["items"]]
        assert rows == twin.greedy([query], 4, None, barred)
        assert sets[name]["conversion"] == pytest.approx(twin.conversion(rows, entries), 1e-4)
        each = [twin.conversion(rows, [entry]) for entry in entries]
        assert sets[name]["coverage"] == pytest.approx(each, 1e-4)


def test_by_keyboard_alone(browser, server):
    with visiting(browser, server, "/#item=3") as page:
        expect(page.locator("#history li")).to_have_count(1)

        def tab_to(selector):
            for _ in range(30):
                page.keyboard.press("Tab")
                if page.locator(f"{selector}:focus").count():
                    return
            raise AssertionError(f"{selector} cannot be reached")

        tab_to("#search")
        page.keyboard.type("ITEM 1999")
        expect(page.get_by_role("option", name="Item 1999").first).to_be_visible()
        page.keyboard.press("ArrowDown")
        picked = page.locator("[aria-selected=true] .name").first.inner_text()
        page.keyboard.press("Enter")
        expect(page.locator("#history .name")).to_have_text(["Item 3", picked])
        tab_to("#history button")
        page.keyboard.press("Enter")
        expect(page.locator("#history .name")).to_have_text([picked])
        tab_to("#k")
        page.keyboard.press("ArrowDown")
        expect(names(page)).to_have_count(9)


def test_the_controls_make_the_request(browser, server):
    with visiting(browser, server, "/#item=3&item=50") as page:
        page.fill("#k", "5")
        page.select_option("#objective", "revenue")
        page.fill("#cap-most", "1")
        page.get_by_role("button", name="Cap", exact=True).click()
        page.select_option("#filter-name", "price")
        page.select_option("#filter-operator", "$lte")
        page.fill("#filter-value", "4.5")
        page.keyboard.press("Enter")
        rules = '"k":5,"filter":{"price":{"$lte":4.5}},"max_per":{"brand":1},"objective":"revenue"'
        expect(page.locator("#curl")).to_contain_text(rules)
        expect(names(page)).to_have_text(
            [i["attributes"]["title"] for i in run_curl(page)["items"]]
        )
        page.get_by_label("Remove at most 1 per brand").click()
        expect(page.locator("#curl")).not_to_contain_text("max_per")
        page.get_by_role("button", name="Clear").click()
        expect(page.locator("#verdict")).to_contain_text("most popular")


def test_a_phone_in_light_and_dark(browser, server):
    colours = set()
    for scheme in ("light", "dark"):
        phone = {"viewport": {"width": 340, "height": 700}, "has_touch": True}
        with visiting(browser, server, color_scheme=scheme, **phone) as page:
            expect(names(page)).to_have_count(10)
            page.fill("#search", "item 12")
            page.locator("#matches li").first.tap()
            expect(page.locator("#history li")).to_have_count(5)
            assert page.locator("html").evaluate("node => node.scrollWidth") == 340
            colours.add(page.locator("body").evaluate("b => getComputedStyle(b).backgroundColor"))
    assert len(colours) == 2


def test_catalog_text_stays_text_behind_a_key(browser, tmp_path):
    columns = {"title": [HOSTILE, "Straße", None], HOSTILE: [[HOSTILE], [], None]}
    build_index(np.eye(3) + 1, tmp_path / "index", ids=["a", ODD_ID, "c"], attributes=columns)
    keyed = running(
        "serve", tmp_path / "index", log=tmp_path / "log", env={"OFFERSET_API_KEY": "k"}
    )
    with keyed as server, visiting(browser, server, "/#item=c") as page:
        assert "default-src 'none'" in server.get("/").headers["Content-Security-Policy"]
        assert server.get("/ui/search?q=a").status_code == 401
        for key in ("wrong", "k"):
            page.fill("#key", key)
            page.keyboard.press("Enter")
            expect(page.locator("#key-note")).to_have_text("That key was refused.")
        page.fill("#search", "STRASSE")
        page.locator("#matches li").click()
        expect(page.locator("#history .name")).to_have_text(["Item c", "Straße"])
        expect(names(page)).to_have_text([HOSTILE])
        assert (page.title(), page.locator("main img, main script").count()) == ("offerset", 0)
        reply = run_curl(page, OFFERSET_API_KEY="k")
        assert ([item["id"] for item in reply["items"]], reply["unknown_ids"]) == (["a"], [])


def test_an_index_without_attributes(browser, tmp_path):
    build_index(clustered(500), tmp_path / "index")
    bare = running("serve", tmp_path / "index", "--audit-share", 0, log=tmp_path / "log")
    with bare as server, visiting(browser, server) as page:
        expect(names(page)).to_have_count(10)
        expect(page.locator("#filter-form")).to_be_hidden()
        expect(page.locator("#audit")).to_have_text("Audit off")
        page.fill("#search", "49")
        expect(page.locator("#matches li .name").first).to_have_text("Item 49")
        expect(page.locator("#matches li")).to_have_count(8)


def test_the_api_reference_works_offline(browser, server):
    with visiting(browser, server, "/docs") as page:
        page.locator('[data-path="/recommend"]').click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"conversion"')


def test_a_visitor_can_take_an_offered_item(browser, server, shop):
    with visiting(browser, server, "/#item=3") as page:
        first = shop.recommend([3]).ids[0]
        page.locator("#set-offerset").get_by_role("button", name=f"Item {first}").click()
        expect(page.locator("#history .name")).to_have_text(["Item 3", f"Item {first}"])
        expect(names(page)).to_have_text([f"Item {id_}" for id_ in shop.recommend([3, first]).ids])
