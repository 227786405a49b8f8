import pytest

from bubblewatch.sources.files.url_names import url_series_name
from support.data import bubbly, monthly
from support.service import command, query


@pytest.mark.parametrize(
    ("rest", "name"),
    [
        ("/fred/series/observations?series_id=CPIAUCSL&api_key=s3cr3t&file_type=json", "CPIAUCSL"),
        ("/sdmx/2.1/data/prc_hpi_q/Q.TOTAL.I15_Q.DE?format=SDMX-CSV", "Q.TOTAL.I15_Q.DE"),
        ("/q/d/l/?s=%5Espx&i=d", "^spx"),
        ("/q/d/l/?s=aapl.us&i=d", "aapl.us"),
        ("/query?function=TIME_SERIES_DAILY&symbol=IBM&apikey=s3cr3t", "IBM"),
        ("/?ticker=BRK.B", "BRK.B"),
        ("/files/gold.CSV.gz?id=7", "gold"),
        ("/chart/BRK.B", "BRK.B"),
        ("/prices.csv", "prices"),
        ("/download.php?k=s3cr3t", "download"),
        ("/data?id=${SECRET}", "data"),
        ("/graph/fredgraph.csv?id=value", "value"),
    ],
)
def test_a_url_names_its_series(rest, name):
    assert url_series_name(f"https://example.org{rest}", "value") == name


@pytest.mark.database("sqlite")
def test_a_stored_name_stays_and_another_symbol_is_another_series(services, db, web):
    index = {"url": web.url + "/q/d/l/?s=spx&i=d"}
    web.files["/q/d/l/"] = monthly(bubbly()[:100]).to_csv().encode()
    services.once(db, urls=[index])
    assert command("series", "rename", "spx", "l", "--db", db).status == 0  # as the earlier releases stored it

    web.files["/q/d/l/"] = monthly(bubbly()).to_csv().encode()
    services.once(db, urls=[index])
    web.files["/q/d/l/"] = monthly(bubbly(1)[:90] * 3).to_csv().encode()
    services.once(db, urls=[{"url": web.url + "/q/d/l/?s=aapl.us&i=d"}])
    assert query(db, "SELECT name, observations FROM series ORDER BY 1") == [("aapl.us", 90), ("l", 160)]
