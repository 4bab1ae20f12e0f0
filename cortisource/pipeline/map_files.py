"""Writes the maps of a run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cortisource.headmodel import Head
from cortisource.pipeline.context import Inputs, Result
from cortisource.pipeline.output import Output


def write_maps(results: Sequence[Result], inputs: Inputs, head: Head | None, output: Output) -> None:
    """Write the two map tables. A channel that was not analysed has no values."""
    columns = {name: values for result in results for name, values in result.channel_maps.items()}
    channels = pd.DataFrame(columns, index=inputs.recording.names).reindex(inputs.channels)
    output.write_table(Output.CHANNEL_MAPS, channels.reset_index(names="channel"))
    if head is not None:
        columns = {name: values for result in results for name, values in result.patch_maps.items()}
        output.write_table(
            Output.PATCH_MAPS, pd.DataFrame({"patch": np.arange(len(head.patches)), **columns})
        )
