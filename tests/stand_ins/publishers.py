"""The files that the presets read, at their publishers' paths: simulated in their layouts, or the real samples."""

import io
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from tests.real_data import DATA
from tests.stand_ins.files import Files

HOST = "https://raw.githubusercontent.com"
FLUSIGHT = "cdcepi/FluSight-forecast-hub/main/target-data/"
HUBS = {"covid": "CDCgov/covid19-forecast-hub", "rsv": "CDCgov/rsv-forecast-hub"}
INFLUENZA = "robert-koch-institut/Influenzafaelle_in_Deutschland/{}/IfSG_Influenzafaelle.tsv"
SARI = "robert-koch-institut/SARI-Hospitalisierungsinzidenz/{}/SARI-Hospitalisierungsinzidenz.tsv"
AMELAG = "robert-koch-institut/Abwassersurveillance_AMELAG/{}/amelag_aggregierte_kurve.tsv"
ERVISS = "EU-ECDC/Respiratory_viruses_weekly_data/main/data/"
SAMPLES = DATA / "formats"
SHARES = (0.7, 0.9)  # Of a week's value, in its first two releases.
WEDNESDAY, THURSDAY, FRIDAY = 2, 3, 4


def hub_file(pathogen):
    return f"{HUBS[pathogen]}/main/target-data/time-series.parquet"


def releases(sizes, today, weekday, lag, count=8, weeks=70):
    """Simulated whole snapshots of a rising wave, a week apart up to today: place, week, value and release."""
    newest = pd.Timestamp(today - timedelta((today.weekday() - weekday) % 7))
    ends = pd.date_range(end=newest - timedelta(lag), periods=weeks, freq="7D")
    wave, random = np.exp(1.5 * np.sin(2 * np.pi * (np.arange(weeks) - weeks) / 52)), np.random.default_rng(0)
    settled = {place: random.poisson(size * wave) for place, size in sizes.items()}
    rows = [
        (
            place,
            ends[week],
            round(values[week] * (*SHARES, 1)[min(weeks - back - 1 - week, 2)]),
            newest - timedelta(7 * back),
        )
        for back in range(count)
        for place, values in settled.items()
        for week in range(weeks - back)
    ]
    return pd.DataFrame(rows, columns=["place", "week", "value", "release"])


class Publishers(Files):
    def adopt(self, config: Path):
        """The only edit that a preset needs."""
        config.write_text(config.read_text("utf-8").replace(HOST, self.url), "utf-8")

    def simulate_us(self, today, sizes=None, **history):
        rows = releases(sizes or {"06": 900, "48": 700, "02": 30, "US": 9000}, today, WEDNESDAY, 4, **history)
        names = {"week": "target_end_date", "place": "location", "value": "observation", "release": "as_of"}
        for pathogen in ("flu", *HUBS):
            visits = rows.assign(value=(rows.value / rows.groupby("place").value.transform("max") / 20).round(4))
            targets = {f"wk inc {pathogen} hosp": rows, f"wk inc {pathogen} prop ed visits": visits}
            table = pd.concat(own.assign(target=target) for target, own in targets.items()).rename(columns=names)
            if pathogen in HUBS:
                self.publish(hub_file(pathogen), _parquet(table))
                continue
            self.publish(FLUSIGHT + "time-series.csv", table.to_csv(index=False))
            for name, own in {"target-hospital-admissions.csv": rows, "target-ed-visits-prop.csv": visits}.items():
                newest = own[own.release == own.release.max()].drop(columns="release")
                self.publish(
                    FLUSIGHT + name, newest.set_axis(["location", "date", "value"], axis=1).to_csv(index=False)
                )

    def simulate_germany(self, today):
        for release, rows in _by_age(releases({"00": 4000, "09": 700, "04": 1}, today, THURSDAY, 4), "00+"):
            cases = rows.set_axis(["Region_Id", "Meldewoche", "Fallzahl", "Altersgruppe"], axis=1)
            rates = rows[rows.place == "00"].drop(columns="place").assign(value=lambda own: own.value / 400)
            rates = rates.set_axis(["Kalenderwoche", "Hospitalisierungsinzidenz", "Altersgruppe"], axis=1)
            for tag in (release, "main"):
                self.publish(INFLUENZA.format(tag), "\ufeff" + cases[cases.Fallzahl > 0].to_csv(sep="\t", index=False))
                both = pd.concat(rates.assign(SARI=cause) for cause in ("Gesamt", "COVID-19"))
                self.publish(SARI.format(tag), both.to_csv(sep="\t", index=False))
        for release, rows in releases(
            {"SARS-CoV-2": 9000, "Influenza A+B": 700, "RSV A+B": 400}, today, WEDNESDAY, 7
        ).groupby("release"):
            rows = rows.drop(columns="release").set_axis(["typ", "datum", "viruslast"], axis=1).assign(n=70)
            for tag in (f"{release:%F}", "main"):
                self.publish(AMELAG.format(tag), rows.to_csv(sep="\t", index=False))

    def simulate_europe(self, today):
        for release, rows in _by_age(releases({"Belgium": 200, "France": 90, "Malta": 9}, today, FRIDAY, 5), "total"):
            rows = rows.set_axis(["countryname", "yearweek", "value", "age"], axis=1)
            for name in (f"snapshots/{release}_ILIARIRates.csv", "ILIARIRates.csv"):
                both = pd.concat(rows.assign(indicator=f"{own}consultationrate") for own in ("ILI", "ARI"))
                self.publish(ERVISS + name, both.to_csv(index=False))

    def serve_samples(self):
        """There is no sample of any archive. The RSV hub gets the COVID hub's rows, and COVID-19 SARI those of flu."""
        samples = {
            FLUSIGHT + "target-hospital-admissions.csv": "flusight-hospital-admissions.csv",
            FLUSIGHT + "target-ed-visits-prop.csv": "flusight-ed-visit-proportions.csv",
            hub_file("covid"): "covid-hub-time-series.parquet",
            INFLUENZA.format("main"): "rki-influenza-weekly.tsv",
            AMELAG.format("main"): "rki-amelag.tsv",
            ERVISS + "ILIARIRates.csv": "erviss-ili-ari-rates.csv",
        }
        for path, name in samples.items():
            self.publish(path, (SAMPLES / name).read_bytes())
        self.publish(
            SARI.format("main"),
            (SAMPLES / "rki-sari-incidence.tsv").read_text("utf-8").replace("Influenza", "COVID-19"),
        )
        covid = pd.read_parquet(SAMPLES / "covid-hub-time-series.parquet")
        self.publish(hub_file("rsv"), _parquet(covid.assign(target=covid.target.str.replace("covid", "rsv"))))


def _by_age(rows, total):
    """Each release, oldest first, with ISO week codes and an age group beside the total."""
    rows = rows.assign(week=rows.week.dt.strftime("%G-W%V"))
    rows = pd.concat([rows.assign(age=total), rows.assign(age="15-59", value=rows.value // 2)])
    return [(f"{release:%F}", own.drop(columns="release")) for release, own in rows.groupby("release")]


def _parquet(table):
    table.to_parquet(body := io.BytesIO(), index=False)
    return body.getvalue()
