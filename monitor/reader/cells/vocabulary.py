"""The words by which files name their columns, months and missing values."""

import re
import unicodedata


def fold(text: object) -> str:
    """Return a name without its letter case, width, punctuation and spacing."""
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", str(text)).casefold()).strip()


def words_of(name: str) -> list[str]:
    """Return the folded words of a name, which may also be written like AdjustedClose or RegionID."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split()


def _names(text: str) -> frozenset[str]:
    return frozenset(fold(name) for name in text.split(","))


YEAR = _names("year,yr,jahr,année,annee,año,ano,anno,jaar,år,rok,год,年,年份,년")
MONTH = _names("month,mon,mo,mth,monat,mois,mes,mês,mese,maand,月,月份,월")
PART_OF_YEAR = MONTH | _names("quarter,qtr,q,period,quartal,trimestre,week,wk,woche")
DAY = _names("day,tag,jour,día,dia,giorno,dag,日,일")
WEEK = _names("week,wk,year week,yearweek,yyyyww,iso week,woche,kalenderwoche,kw,semaine,semana,settimana")
TIME = _names(
    "fiscal year,financial year,fy,年度,"
    "date,dates,time,datetime,timestamp,unix,epoch,period,month,quarter,week,day,time period,observation date,ref date,"
    "trade date,open time,ds,dt,ts,yyyymm,yyyymmdd,caldt,datum,zeit,tag,monat,quartal,fecha,data,période,periode,дата,"
    "perioden,日付,年月日,年月,日期,时间,時間,날짜,일자,tarih"
).union(YEAR, WEEK - {"kw"})  # that one may be kilowatts
SERIES = _names(
    "series,series id,ticker,symbol,name,id,country,geo,ref area,location,region,asset,isin,permno,variable"
)
FREQUENCY = _names("freq,frequency")
# Identifiers that stay the same when a company changes its name or ticker.
PERMANENT_IDS = _names("permno,gvkey")
# Words in the name of a column whose numbers are codes.
CODES = _names("code,zip,fips,cbsa,gvkey,cusip")
# Columns that tell statistical series apart, even where their dates do not overlap.
DIMENSIONS = _names("unit,units,unit measure,unit of measure,uom,measure,indicator,indic,subject,s adj,freq,frequency")
CLOCK = _names("time,times,hour,time utc,time gmt,zeit,uhrzeit,heure,hora,ora,时间,時間,時刻")
# In order of preference. Adjusted closes come first, because a split is no crash.
PRICE = tuple(
    _names(group)
    for group in (
        "adj close,adjusted close,adjclose,close adj,adj price",
        "close,close last,closing price,close price,last,last price,px last,settle,ltp,closep,"
        "schluss,schlusskurs,zuletzt,clôture,"
        "dernier,cierre,último,ultimo,chiusura,fechamento,zamkniecie,終値,收盘,收盘价,收盤價,종가",
        "prc,dlyprc,mthprc",
        "price,prices,preis,kurs,prix,cours,precio,preço,prezzo,цена,価格,价格,價格,가격",
        "obs value",
        "value,wert,valeur,valor,valore",
        "p",
        "c",  # beside "o", as in candles
    )
)
# Any of these words, with nothing else but words for a price, names an adjusted close.
ADJUSTED = _names("adj,adjusted,adjust,bereinigt,bereinigter,ajustado,ajusté,ajustée,rettificata,skorygowany")
RAW_CLOSE = PRICE[1] | PRICE[2] | PRICE[3]
BESIDE_ADJUSTED = RAW_CLOSE | _names("closing,cls,px,split,splits,dividend,dividends,div,and,for,total")
OTHER_ADJUSTED = _names(
    "closeadj,adjprice,adjprc,adjustedclose,adjustedprice,調整後終値,調整済み終値,复权收盘价,复权价,수정종가,수정주가"
)
# The names of columns whose whole numbers identify or order the rows. "ID" is also Idaho, and Indonesia.
IDENTIFIERS = CODES | _names("id,ids,permno,permco,rank,siccd,sic,naics,cik,isin,sedol,key")
SHEETS_OF_NOTES = _names(
    "contents,table of contents,toc,index,cover,cover sheet,notes,readme,read me,about,info,metadata,description,"
    "inhalt,inhaltsverzeichnis,sommaire,índice"
)
# Beside these, "value" is turnover.
TRADING = _names("open,high,low,volume,turnover")
# The rows of metadata that can name a series.
TITLE = _names("title,name,cdid,series id,series title,libellé,titel")
TOTAL = _names("total,average,mean,sum,source,note,notes,summe,durchschnitt,moyenne")
_MISSING_MARKS = (
    "|.|..|...|....|…|-|--|---|-.-|–|—|:|?|/|x|×|*|**|***|na|n/a|n.a.|n.a|n/av|#na|<na>|nan|-nan|nat|null|none|nil|nd"
    "|n.d.|n/d|nm|n.m.|n/m|nc|n.c.|n.p.|np|n.v.|k.a.|s.o.|missing|no data|not available|not applicable|holiday"
    "|bank holiday|\\n|#value!|#div/0!|#ref!|#num!|#name?|#null!|#nv|#calc!|#spill!|#error|(na)|(d)|(s)|(x)|(z)"
    "|[x]|[c]|[z]|[u]"
)
_STATA_AND_SAS_MARKS = {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
MISSING = frozenset(_MISSING_MARKS.split("|")) | _STATA_AND_SAS_MARKS
MISSING_STARTS = (": ", "#n/a", "$$er")  # Eurostat, Bloomberg and Datastream add a flag or a reason

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)


def _month_numbers() -> dict[str, int]:
    """Map each start of a month's name to its number, unless two months share it, as juin and juillet share "jui"."""
    months_by_prefix: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTH_NAMES, 1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                months_by_prefix.setdefault(name[:length], set()).add(number)
    return {prefix: months.pop() for prefix, months in months_by_prefix.items() if len(months) == 1}


MONTHS = _month_numbers()
