"""What a user can say about a file. Python arguments, flags and the `[files]` section derive from this model."""

from datetime import date
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from bubblewatch.core.options import Zone
from bubblewatch.core.settings import Frequency

FIND_PUBLICATION_DATES = "auto"  # as the value of `published`


def _as_text_if_date(value: object) -> object:
    if type(value).__name__ in ("datetime64", "Period"):  # without importing numpy or pandas for it
        return str(value)[:10]
    return value.isoformat()[:10] if isinstance(value, date) else value


class ReadOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    column: tuple[str, ...] = Field((), description="The column of values. Repeat it for several series.")
    all_columns: bool = Field(False, description="Take every numeric column as a series.")
    series: str | None = Field(None, description="The series to pick from the file, or the name to give its only one.")
    start: str | None = Field(None, description="The first date to use, such as 1990-01.")
    end: str | None = Field(None, description="The last date to use.")
    time_column: str | None = Field(None, description="The column of dates, or 'none'.")
    series_column: str | None = Field(None, description="In long format, the column that names each row's series.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="How to read a date like 01/02/03.")
    zone: Zone | None = Field(None, description="The time zone in which days are counted, such as Asia/Tokyo.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    encoding: str | None = Field(None, description="The text encoding, such as cp1252 or shift_jis.")
    sheet: str | None = Field(None, description="The workbook's sheet.")
    table: str | None = Field(None, description="Of stacked tables or those in JSON, the title or number of one.")
    returns: Literal["percent", "fraction", "log"] | None = Field(
        None, description="The values are returns: compound them."
    )
    duplicates: Literal["first", "last"] | None = Field(None, description="Which to keep of two values for a period.")
    resample: Frequency | None = Field(None, description="Reduce the series to this frequency.")
    resample_by: Literal["last", "mean"] = Field("last", description="What stands for a period when resampling.")
    shift_days: int = Field(0, ge=-31, le=31, description="Move every date by so many days, as for evening stamps.")
    skip_bad_rows: bool = Field(False, description="Leave out a row whose date or value cannot be read, and warn.")
    first_page_only: bool = Field(False, description="Of a URL whose answer has several pages, read just the first.")

    @field_validator("column", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        if value is None:
            return ()
        return (value,) if isinstance(value, (str, int)) else value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _date_as_text(cls, value: object) -> object:
        return _as_text_if_date(value)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.resample_by != "last" and not self.resample:
            raise ValueError("resample_by needs resample")
        return self


class VintageOptions(BaseModel):
    """When the values were published. Only a backtest needs these: the service sees for itself."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    published: str | None = Field(
        None, description="The column of publication dates; or 'headings', if each release has a column of its own."
    )
    as_of: str | None = Field(None, description="Keep only what had been published by this date.")
    publication_delay_days: int | None = Field(
        None, ge=0, le=36_500, description="Without vintages: the days from a value's own date to its publication."
    )

    @property
    def are_given(self) -> bool:
        return bool(self.published or self.as_of) or self.publication_delay_days is not None

    @field_validator("published", mode="before")
    @classmethod
    def _read_switch(cls, value: object) -> object:
        if isinstance(value, bool):
            return FIND_PUBLICATION_DATES if value else None
        return value

    @field_validator("as_of", mode="before")
    @classmethod
    def _date_as_text(cls, value: object) -> object:
        return _as_text_if_date(value)
