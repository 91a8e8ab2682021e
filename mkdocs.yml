site_name: fleetbid
site_description: EV charging aggregators trade power and respond to grid congestion without showing anyone their cars.
use_directory_urls: false # The site then opens from a folder, with no server.
theme:
  name: material
  font: false # It would come from another host.
  features: [navigation.sections, content.code.copy, search.highlight]
plugins: [search]
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - start/how-it-works.md
      - start/tutorial.md
      - start/market-tutorial.md
  - Guides:
      - guides/sites.md
      - guides/live.md
      - guides/chargers.md
      - guides/importing.md
      - guides/dashboard.md
      - guides/sweeps.md
      - guides/planners.md
      - guides/mechanisms.md
      - guides/deployment.md
      - guides/recovery.md
  - Reference:
      - reference/scenario.md
      - reference/commands.md
      - reference/input-files.md
      - reference/files.md
      - reference/api.md
      - reference/grids.md
      - reference/live.md
      - reference/ocpp.md
      - reference/protocol.md
  - Background:
      - background/model.md
      - background/market.md
      - background/results.md
      - background/performance.md
      - background/privacy.md
      - background/contributing.md
