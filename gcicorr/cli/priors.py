"""``gcicorr priors``."""

import logging
from argparse import Namespace

from gcicorr.cli.console import print_table
from gcicorr.cli.main import DONE
from gcicorr.core.errors import ConfigError
from gcicorr.engine.library import Library
from gcicorr.instrument.observation import Selector
from gcicorr.priors import default_priors
from gcicorr.references.priors import PriorTable

log = logging.getLogger("gcicorr")


def priors(arguments: Namespace) -> int:
    """List every tuned number as a database's products get it, or write them all as a table."""
    refs = Library.open(arguments.caldb).load((), [PriorTable.kind], Selector())
    table = refs.get(PriorTable.kind) or PriorTable()
    if (target := arguments.output_file) is None:
        rows = [
            (
                each.name,
                f"{each.value:g}",
                f"{default_priors()[each.name].value:g}",
                each.unit or None,
                each.origin,
                each.meaning,
            )
            for each in table.in_effect()
        ]
        print_table(("PRIOR", "VALUE", "DEFAULT", "UNIT", "ORIGIN", "MEANING"), rows)
        return DONE
    if target.is_dir():
        raise ConfigError(f"{target}: this is a folder; name a file, such as priors.csv")
    if target.exists() and not arguments.overwrite:  # Even one of ours: it is there to be edited.
        raise ConfigError(f"{target}: the file exists; give --overwrite to replace it")
    target.parent.mkdir(parents=True, exist_ok=True)
    table.write(target)
    log.info("wrote %s; change its values, and give it to 'gcicorr caldb add'", target)
    return DONE
