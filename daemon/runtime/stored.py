"""What other commands can learn from a site's database, while its daemon runs or not."""

from contextlib import closing
from datetime import datetime

from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import HorizonForecast, Outlook
from adapters.forecasts.providers.feed import Feed
from adapters.storage.store import Store
from daemon.history.load_history import LoadHistory


def stored_forecast(files: SiteFiles, start: datetime, now: datetime) -> HorizonForecast:
    site, path = files.site, files.database
    with closing(Store(path, read_only=True) if path.exists() else Store(None)) as store:
        feeds = [Feed(provider, site, store) for provider in site.providers]
        outlook = Outlook(files, feeds, LoadHistory(files, store, start).models)
    return outlook.forecast(start, site.horizon.lengths_minutes, now)
