"""Write openapi.json afresh. Run from the project's root: python -m openapi.update"""

import json
from pathlib import Path

from nearfar.app.routes import create_api

schema = json.dumps(create_api().openapi(), indent=2, ensure_ascii=False)
Path(__file__).with_name("openapi.json").write_text(schema + "\n", encoding="utf-8")
