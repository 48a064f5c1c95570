"""Each journey through the page, in Chromium. Figures are checked against the library's own."""

import json
import re
import sys

import pandas as pd
import pytest
from playwright.sync_api import expect

import simstadium as ss
from simstadium.cli import main
from simstadium.web import Server
from tests.web.pages import Client, numbers, price_list
from tests.worlds import DATA, ground, judged

TODAY = [[140, 90, 90, 320], [80, 50, 50, 162]]


@pytest.fixture
def command(monkeypatch, capfd, tmp_path):
    """Run the command line in a folder that holds the scenario as ground.toml."""
    monkeypatch.chdir(tmp_path)
    ss.save_scenario(ground(), "ground.toml")

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["simstadium", *map(str, arguments), "--json"])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        out, errors = capfd.readouterr()
        return errors.splitlines()[-1] if ended.value.code else json.loads(out)

    return command


def revenue_at(changes):
    return [round(ss.evaluate(ground(), price_list(ground(), changes)).revenue)]


def rows_of(file):
    table = ss.load_prices(ground(), file).drop_duplicates(["price_point", "game"])
    return table["price"].to_numpy().reshape(2, -1).tolist()


def test_effects_follow_the_keys(page):
    assert page.prices() == TODAY and page.figure("revenue") == revenue_at({})
    page.type("Upper, Derby", "95")  # Without Enter.
    prices = price_list(ground(), {("Upper", "Derby"): 95, ("Upper", "season"): 175.5})
    optimum, new, old = (
        ss.optimize(ground(), lambda _: prices),
        ss.evaluate(ground(), prices),
        ss.evaluate(ground()),
    )
    assert page.prices()[1] == [95, 50, 50, 175.5]
    assert page.figure("revenue") == [round(new.revenue)] != [round(old.revenue)]
    assert page.figure("gain") == [round(100 * optimum.gain, 2)]
    assert page.figure("interval") == [95, *(round(100 * end, 2) for end in optimum.gain_interval)]
    assert page.figure("attendance") == [round(new.seats_sold)]
    assert page.figure("holders") == [round(new.by_game["tickets"].iloc[-1] / 1.75)]
    fills = [numbers(text)[0] for text in page["#grid .fill strong"].all_text_contents()]
    assert fills == (optimum.attendance / 6).round().tolist()
    payers = [numbers(text)[0] for text in page["#payers td:nth-child(3)"].all_text_contents()]
    assert payers == (100 * optimum.by_segment["same_seats_change"]).round(1).tolist()
    assert numbers(page["#grid td:has(:focus) small"].text_content()) == [19, 80]
    for selector in ("#interval", "#caveats"):
        expect(page[selector]).to_be_in_viewport(ratio=1)
    expect(page["#caveats summary"]).to_contain_text("This ground is made up.")


def test_the_map_shows_price_change_fill_and_the_gradient(page):
    def upper_north(mode):
        page.tab.get_by_label(mode, exact=True).check()
        return numbers(page["#map title"].last.text_content())[-1]

    page.type("Upper, Derby", "60").settled()
    changes = {("Upper", "Derby"): 60, ("Upper", "season"): 144}
    sales = ss.evaluate(ground(), price_list(ground(), changes)).sales
    sold = sales.query("seat_category == 'Upper North' and game in ('Derby', 'season')")["tickets"]
    assert [upper_north(mode) for mode in ("Price", "Change", "Fill")] == [
        60,
        -25,
        round(sold.sum() / 2.4),
    ]
    above, below = (
        ss.evaluate(
            ground(),
            price_list(ground(), {("Upper", "Derby"): 60 + d, ("Upper", "season"): 144 + 0.9 * d}),
        ).revenue
        for d in (0.06, -0.06)
    )
    assert upper_north("Under or over") == pytest.approx(5 * (above - below), abs=1)
    assert abs(above - below) > 2
    page["#map-games"].select_option(label="Midweek")
    assert upper_north("Price") == 50


def test_rows_games_and_categories_change_and_are_undone(page):
    def change(heading, by):
        page.press(heading)["#change"].fill(by)
        page.keyboard.press("Enter")
        return page.prices()

    steps = [TODAY, change("Lower", "+10%"), change("Derby", "-4")]
    assert steps[1:] == [[[154, 99, 99, 352], TODAY[1]], [[150, 99, 99, 348], [76, 50, 50, 158.4]]]
    assert change("Upper", "1") != steps[-1]
    page.keyboard.press("Control+z")  # The focus is still in the box.
    assert page.prices() == steps[-1]
    assert change("Upper", "-60") == change("Upper", "lots") == steps[-1]
    expect(page["#change"]).to_have_attribute("aria-invalid", "true")
    page.tab.get_by_label("Category of Finale").first.select_option(label="A")
    assert page.prices() == [[150, 99, 150, 399], [76, 50, 76, 181.8]]
    steps.append(page.prices())
    page.tab.get_by_label("By category").check()
    page.type("Upper, A", "70")
    changes = {("Lower", game): 150 for game in ("Derby", "Finale")} | {("Lower", "Midweek"): 99}
    changes |= {("Upper", game): 70 for game in ("Derby", "Finale")}
    assert page.figure("revenue") == revenue_at(
        changes | {("Lower", "season"): 399, ("Upper", "season"): 171}
    )
    page.tab.get_by_label("By game").check()
    for earlier in reversed(steps):
        page.keyboard.press("Control+z")
        assert page.prices() == earlier
    assert page.figure("gain") == [0] and page.press("Redo").prices() == steps[1]


def test_the_keyboard_alone_moves_selects_and_locks(page):
    page["#optimise"].focus()
    keys = "Tab Tab ArrowRight 9 5 Enter Shift+Space Alt+l ArrowUp 7 Escape"
    for key in keys.split():
        page.keyboard.press(key)
    assert page.prices() == [[140, 95, 90, 325], TODAY[1]]
    assert page["#grid td.locked"].count() == 3 and "locked" in page.marks("Upper, Finale")
    page["#undo"].hover()
    assert page["#grid .lock:visible"].count() == 3  # The active cell has none.
    page.press("All games")["#change"].fill("5")
    assert page.press("Apply").prices() == [[145, 100, 95, 340], TODAY[1]]
    expect(page["#said"]).to_contain_text("Left 3 locked prices alone.")


def test_cells_are_pasted_from_a_spreadsheet(page):
    page.paste("Lower, Midweek", "$1,100.50\t91,5\r\n\t€ 48\r\n")
    expect(page["#said"]).to_have_text("Changed 3 prices.")
    assert page.prices() == [[140, 1100.5, 91.5, 1332], [80, 50, 48, 160.2]]
    page.paste("Lower, Derby", "\tB\tderby\nUpper\t55\t85\nLower\t95\t145\n")
    expect(page.cell("Upper, Derby")).to_have_value("85")
    assert (named := page.prices()) == [[145, 95, 95, 335], [85, 55, 55, 175.5]]
    page.paste("Lower, Derby", "1\t#REF!\n3\t4")
    expect(page["#said"]).to_contain_text("Lower, Midweek: “#REF!” is not a number.")
    page.paste("Upper, Derby", "1\t2\n3\t4")
    expect(page["#said"]).to_contain_text("do not fit")
    assert "nonsense" in page.marks("Lower, Midweek") and page.prices()[1] == named[1]
    page.paste("Upper, Derby", "price_point\tgame\tprice\nLower\tDerbi\t150")
    expect(page["#said"]).to_contain_text('unknown game "Derbi". Did you mean "Derby"?')
    page.drop({"list.csv": "price_point;game;price\nLower;Derby;150,25"}, "#grid")
    expect(page["#said"]).to_contain_text("list.csv gives 2 of the 12 prices")
    assert page.prices() == [[150.25, 90, 90, 320], TODAY[1]]
    for text, row in {
        "147,525\t1.250\n84\t52,5": [147.53, 1250, 90],
        "147.125\t94.125\n84\t52.5": [147.13, 94.13, 90],
        "Finale\tDerby\n93,3333\t141\n51\t81": [141, 94.13, 93.33],
    }.items():
        page.paste("Lower, Derby", text)
        expect(page.cell("Lower, Derby")).to_have_value(str(row[0]))
        assert page.prices()[0][:3] == row


def test_nonsense_is_marked_and_changes_nothing(page):
    for text in ("12x", "-5", "1e9", "NaN", "1.250", "99999999999", "1,2,3"):
        page.type("Lower, Derby", text)
        assert "nonsense" in page.marks("Lower, Derby"), text
        page.cell("Upper, Derby").click()
    assert page.figure("revenue") == revenue_at({}) and page.prices()[0][-1] == 320
    expect(page.cell("Lower, Derby")).to_have_attribute("aria-invalid", "true")
    expect(page["#undo"]).to_be_disabled()
    page["[name=max_change]"].fill("wide")
    page.press("Optimise the rest")
    expect(page["[name=max_change]"]).to_be_focused()
    expect(page["#form-problem"]).to_contain_text("Largest change: “wide” is not a number.")


def test_broken_constraints_and_prices_outside_the_data_are_marked_at_their_cells(page):
    def marked(kind):
        cells = page.settled()[f"#grid td.{kind} input"]
        return cells.evaluate_all("cells => cells.map(cell => cell.ariaLabel)")

    page.type("Lower, Derby", "155")
    assert (marked("broken"), marked("outside")) == ([], ["Lower, Derby"])
    expect(page["#said"]).to_contain_text("outside the data, which have 80–150.")
    page.type("Upper, Finale", "91")
    assert marked("broken") == ["Upper, Finale", "Upper, Season"]
    for words in ("more than 25%", "order of seats: Lower ≥ Upper", "order of categories: A ≥ B"):
        expect(page["#said"]).to_contain_text(words)
    for name in ("max_change", "max_season_increase"):
        page[f"[name={name}]"].fill("")
    assert marked("broken") == ["Upper, Finale"]
    for name in ("price_order", "game_order"):
        page[f"[name={name}]"].uncheck()
    assert marked("broken") == []
    page["[name=max_attendance_loss]"].fill("0")
    expect(page["#form-problem"]).to_contain_text("Attendance falls by more than 0%")


def test_a_late_reply_never_overwrites_a_newer_one(page):
    # The first reply is held back until the second is shown, and cannot be withdrawn.
    page.tab.evaluate("""() => {
        const real = fetch, gate = new Promise((open) => (window.release = open));
        window.fetch = async (url, options) => {
            if (!url.endsWith("/figures") || window.held) return real(url, options);
            window.held = real(url, { ...options, signal: null }).then((reply) => reply.json());
            const content = await window.held;
            const headers = new Headers({ "content-type": "application/json" });
            return { ok: true, status: 200, headers, json: () => gate.then(() => content) };
        };
    }""")
    page.type("Lower, Derby", "15")
    newest = revenue_at({("Lower", "Derby"): 15, ("Lower", "season"): 195})
    assert page.figure("revenue") == newest
    late = page.tab.evaluate("async () => (await held, release(), (await held).revenue)")
    assert page.figure("revenue") == newest != [round(late)]


def test_the_search_fills_in_around_locks_and_its_policy_gives_the_same(page, command, tmp_path):
    page.type("Upper, Finale", "33.5").press("Lock")  # Further than the largest change allows.
    page["[name=aim]"].select_option("revenue")
    page["[name=ceiling]"].fill("150")
    assert "The search is done" in page.press("Optimise the rest").outcome()
    found = page.prices()
    assert found[1][2] == 33.5 and found[0][0] <= 150 and found[0][:3] != TODAY[0][:3]
    policy = page.download("Policy (TOML)", tmp_path)
    assert ss.load_policy(policy).constraints.ceiling == 150
    printed = command("optimize", "ground.toml", "--policy", policy, "--out", "found.csv")
    assert rows_of("found.csv") == found and page.figure("revenue") == [round(printed["revenue"])]
    assert page.figure("interval")[1:] == [round(100 * n, 2) for n in printed["gain_interval"]]

    # The search prices Midweek apart, and then happens to give it the locked price too.
    page.press("Back to today's")["[name=ceiling]"].fill("")
    page.type("Upper, Finale", "52").press("Lock").press("Optimise the rest").outcome()
    found, policy = page.prices(), ss.load_policy(page.download("Policy (TOML)", tmp_path))
    assert found[1][1] == found[1][2] and len(policy.game_categories) == 3

    page["[name=ceiling]"].fill("150")
    page["[name=floor]"].fill("149")
    assert re.search("no answer: .*the lowest price", page.press("Optimise the rest").outcome())
    assert page.prices() == found


def test_a_search_does_not_overwrite_what_was_typed_meanwhile(page):
    page["[name=aim]"].select_option("revenue")
    held = []
    page.tab.route(re.compile(r"/jobs/[0-9a-f]+$"), lambda route: held.append(route), times=1)
    with page.tab.expect_request(re.compile(r"/jobs/[0-9a-f]+$")):
        page.press("Optimise the rest")
    page.type("Lower, Derby", "141").settled()
    held[0].continue_()
    assert "you have changed the draft" in page.outcome() and page.prices()[0][0] == 141
    assert page.press("Use its prices").prices()[0][:3] not in ([141, 90, 90], TODAY[0][:3])


@pytest.mark.long
def test_the_command_line_gives_the_same_numbers_from_each_download(page, command, tmp_path):
    page.type("Lower, Midweek", "101.25").save("Plan: B/2")
    files = [page.download(kind, tmp_path) for kind in ("(CSV)", "(xlsx)", "Policy (TOML)")]
    assert [file.name for file in files] == [f"Plan-B-2.{end}" for end in ("csv", "xlsx", "toml")]
    printed = [command("evaluate", "ground.toml", "--prices", file) for file in files[:2]]
    printed.append(command("optimize", "ground.toml", "--policy", files[2]))
    assert [[round(each["revenue"])] for each in printed] == [page.figure("revenue")] * 3

    page.press("Check in the simulator")["#simulated"].wait_for()
    report = page.download("Report (HTML)", tmp_path)
    row = command("study", "ground.toml", "--prices", files[0], "--out", "out")["policies"][1]
    assert page.figure("simulated") == [round(100 * row["simulated_gain"], 2)]
    ends = [round(100 * end, 2) for end in row["simulated_gain_ci"]]
    assert page.figure("simulated-interval") == [*ends, 200]
    ours, theirs = (
        re.findall(r"<td.*?</td>", file.read_text(encoding="utf-8"))
        for file in (report, tmp_path / "out" / "report.html")
    )
    assert len(ours) > 20 and ours == theirs
    page.type("Lower, Midweek", "100")
    expect(page["#simulated"]).to_be_hidden()


def test_drafts_are_compared_and_outlive_a_reload_and_a_restart(visit, tmp_path):
    revenues = [
        *revenue_at({}),
        *revenue_at({("Lower", "Derby"): 150, ("Lower", "season"): 330}),
        *revenue_at({("Lower", "Derby"): 120, ("Lower", "season"): 300}),
        *revenue_at({("Lower", "Derby"): 125, ("Lower", "season"): 305}),
    ]

    def compared(page):
        page["#tab-compare"].click()
        page["#comparison[aria-busy=false]"].wait_for()
        cells = page["#comparison tbody tr"].first.locator("td")
        shown = cells.evaluate_all("cells => cells.map(cell => cell.lastChild.data)")
        return page["#comparison .title"].all_text_contents(), numbers(" ".join(shown))

    with Server(ground(), 0, tmp_path) as server:
        page = visit(server.url)
        page.type("Lower, Derby", "150").save("Up")
        page.type("Lower, Derby", "120").save("Down")
        page.type("Lower, Derby", "125").tab.reload()
        assert page.settled().prices()[0][0] == 125
        page.close()
    with Server(ground(), 0, tmp_path) as server:
        page = visit(server.url)
        assert compared(page) == (["Today", "Up", "Down", "Not saved yet"], revenues)
        page.press("Delete Down")
        expect(page["#tab-compare"]).to_have_text("Compare (1)")
        page.press("Bring it back").press("Open Down")
        assert page.settled().prices()[0][0] == 120
        page.close()


def test_a_draft_from_another_tab_is_not_replaced_unawares(page, server):
    other = Client(server.url)
    today = other.facts()["today"]
    other.ask("scenarios/given/save", today | {"name": "Draft 1"})
    page.type("Lower, Derby", "150").press("Save")
    expect(page["#tab-compare"]).to_have_text("Compare (2)")
    other.ask("scenarios/given/save", today | {"name": "Theirs"})
    page["#draft-name"].fill("Theirs")
    assert "Another tab" in page.press("Save").outcome()
    saved = {each["name"]: each["prices"][0][0] for each in other.facts()["kept"]["saved"]}
    assert saved == {"Draft 1": 140, "Draft 2": 150, "Theirs": 140}


def test_a_stopped_server_gets_a_clear_message(visit, tmp_path):
    with Server(ground(), 0, tmp_path) as server:
        page = visit(server.url).settled()
    page.type("Lower, Derby", "150")
    expect(page["#stopped"]).to_be_visible()
    expect(page["#stopped"]).to_contain_text("simstadium serve")
    page.close()
    page.faults = [fault for fault in page.faults if "net::ERR_" not in fault]


def test_odd_names_stay_text_in_a_stadium_without_season_tickets(visit, tmp_path):
    names = {
        "Tiny": "</script><script>alert(1)</script>",
        "Derby": "<img src=x onerror=alert(1)>",
        "Midweek": "=1+1",
        "Upper": "__proto__",
        "Lower": "{{ 7 }} Süd & 北",
        "Donors": "<b>'Donors'</b>",
        "A": "2",
        "B": "1",
    }
    text = json.dumps(ground() | {"note": "<i>made up</i>"})
    for old, new in names.items():
        text = text.replace(f'"{old}"', json.dumps(new))
    odd = json.loads(text)
    del odd["segments"][0]
    with Server(odd, 0, tmp_path) as server:
        page = visit(server.url)
        page.type("__proto__, =1+1", "55").save("<u>mine</u>")
        assert page.prices() == [[140, 90, 90], [80, 55, 50]] and page["#holders"].count() == 0
        files = [page.download(kind, tmp_path) for kind in ("(CSV)", "Policy (TOML)")]
        results = ss.evaluate(odd, files[0]), ss.optimize(odd, files[1])
        assert [[round(each.revenue)] for each in results] == [page.figure("revenue")] * 2
        assert "'=1+1" in files[0].read_text(encoding="utf-8-sig")
        page["#tab-compare"].click()
        page["#comparison[aria-busy=false]"].wait_for()
        shown = page["body"].text_content()
        assert all(name in shown for name in (*names.values(), "<u>mine</u>", "<i>made up</i>"))
        assert page["body script, img[src=x], th b, th u, footer i"].count() == 0
        page.close()


def test_plans_are_columns_and_a_changed_discount_is_kept(visit, tmp_path):
    league = ss.load_scenario(DATA / "catalog.toml")
    with Server(league, 0, tmp_path / "data") as server:
        page = visit(server.url).settled()
        assert page.prices() == [[40, 30, 40, 72, 90], [24, 16, 24, 48, 52]]
        assert "Youth 40% off or its own prices" in page["#discounts"].text_content()
        page["[name=season_follows]"].check()
        page.type("Main, Midweek", "41")
        assert page.prices()[0] == [40, 41, 40, 72, 99]  # The Pair does not have this game.

        rows = "price_point,game,price_type,price\nMain,Pair,,70\nMain,Derby,Youth,10"
        page.drop({"list.csv": rows}, "#grid")
        expect(page["#discounts"]).to_contain_text("Youth 75% off in 1 price")
        page.type("Main, Derby", "48")
        file = page.download("(CSV)", tmp_path)
        youth = ss.load_prices(league, file).query("price_type == 'Youth'")["price"]
        assert youth.tolist()[:3] == [24, 18, 12]
        assert page.figure("revenue") == [round(ss.evaluate(league, file).revenue)]
        optimum = ss.optimize(league, lambda _: file)
        more = [numbers(row)[0] for row in page["#payers tbody tr"].all_inner_texts()]
        assert more == [round(100 * n, 1) for n in optimum.by_segment["same_seats_change"]]
        page.close()


def test_exports_are_fitted_and_a_bad_file_gets_the_command_lines_message(
    server, visit, command, tmp_path
):
    page = visit(f"{server.url}&scenario=")
    bad = "game,section,price,quantity\nDerby,North,cheap,2\n"
    (tmp_path / "exports").mkdir()
    (tmp_path / "exports" / "transactions.csv").write_text(bad)
    page.drop({"transactions.csv": bad})
    assert f"Error: {page.outcome()}" == command("fit", "exports", "--out", "fitted.toml")

    page["#folder"].set_input_files(DATA / "inputs" / "free-game")
    page["#fitted"].wait_for()
    with page.tab.expect_download() as started:
        page["#fitted-scenario"].click()
    started.value.save_as("fitted.toml")
    sold = pd.read_csv(DATA / "inputs" / "free-game" / "transactions.csv").query("price > 0")
    totals = [sold["quantity"].sum(), sold["quantity"] @ sold["price"]]
    assert numbers(page["#fitted-summary"].text_content()) == totals
    expect(page["#fitted-notes"]).to_contain_text("Warnings")
    expect(page.tab.frame_locator("iframe").locator("h1")).to_contain_text("free-game")
    page.press("Set its prices")
    assert page.figure("revenue") == [round(ss.evaluate("fitted.toml").revenue)]
    page[".brand"].click()
    expect(page[".scenario strong"]).to_have_text(
        ["Tiny", "free-game", "College football", "Professional club"]
    )


def test_this_seasons_sales_give_the_command_lines_forecast(page, command, tmp_path):
    ss.simulate_exports(ground(), "sales")
    sold = pd.read_csv("sales/transactions.csv")
    early = sold[sold["time"] <= sold["time"].sort_values().iloc[len(sold) * 3 // 4]]
    early.to_csv("sales/transactions.csv", index=False)
    page.drop({file.name: file.read_text() for file in (tmp_path / "sales").iterdir()})
    page["#forecast-result, #work.failed"].locator("visible=true").wait_for()
    gain = command("forecast", "ground.toml", "sales", "--out", "out")["gain"]
    assert numbers(page["#forecast-summary"].text_content())[1] == round(100 * gain, 2) > 0
    expect(page.tab.frame_locator("iframe").locator("body")).to_contain_text("Midweek")
    with page.tab.expect_download() as started:
        page.tab.get_by_text("All prices").click()
    assert started.value.path().read_text() == (tmp_path / "out" / "prices.csv").read_text()

    early.replace("Derby", "Friendly").to_csv("sales/transactions.csv", index=False)
    page.drop({file.name: file.read_text() for file in (tmp_path / "sales").iterdir()})
    assert f"Error: {page.outcome()}" == command("forecast", "ground.toml", "sales", "--out", "o")
    expect(page["#forecast-result"]).to_be_hidden()


@pytest.mark.long
def test_a_search_of_the_41_games_shows_progress_leaves_the_page_usable_and_is_cancelled(
    server, visit
):
    page = visit(f"{server.url}&scenario=")
    page.tab.get_by_text("Professional club").click()
    page.settled().press("Optimise the rest")
    page["progress[value]:not([value='0'])"].wait_for()
    page.tab.reload()  # The page finds its search again.
    page.type("Club, A", "180")
    assert page.figure("gain") != [0] and page["#game-list li"].count() == 41
    expect(page["#check"]).to_be_disabled()
    page["#check"].dispatch_event("click")
    for _ in range(2):  # By the second request, the first reply has been shown.
        page.tab.wait_for_event("request", lambda request: "/jobs/" in request.url)
    assert "Other work is running" in page["#work-text"].text_content()
    assert page.press("Cancel").outcome() == "Cancelled. Nothing has changed."
    assert page.prices()[1][:4] == [180, 148, 135, 115]
    page.tab.get_by_label("By game").check()
    page["#grid tbody tr"].nth(1).locator("td").nth(13).click()
    for key in ("ArrowRight", "1", "7", "6", "Enter"):
        page.keyboard.press(key)
    row = page["#grid tbody tr"].nth(1).locator(".price").all_text_contents()
    assert row[13:16] == ["148", "176", "180"]
    for key in [
        "ArrowRight",
        "ArrowRight",
        "Control+ArrowLeft",
    ]:  # No fixed column may hide the active cell.
        page.keyboard.press(key)
        assert page["#grid :focus"].evaluate("""input => {
            const { right, top } = input.getBoundingClientRect();
            return document.elementFromPoint(right - 2, top + 2) === input;
        }""")
    expect(page["#optimise"]).to_be_enabled()


@pytest.mark.long
def test_an_unsound_fit_is_flagged_and_holds_the_search_until_it_is_trusted(visit, tmp_path):
    with Server(judged(ground()), 0, tmp_path) as server:
        page = visit(server.url).settled()
        expect(page["#verdict summary"]).to_contain_text("The fit is unsound")
        expect(page["#verdict"]).to_contain_text("Sales <halved>. Look.")
        assert "unsound" in page.press("Optimise the rest").outcome() and page.prices() == TODAY
        page["[name=trust_fit]"].check()
        page.press("Optimise the rest")
        expect(page["#work-text"]).to_contain_text("The search is done", timeout=60_000)
        assert page.prices() != TODAY
        page.close()
