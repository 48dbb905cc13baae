import csv
import io

from fdanode.picture.rows import PictureRows
from fdanode.pipeline.values import Picture


def test_an_empty_block_has_a_row_and_a_senders_warning_stays_text():
    file, warnings = io.BytesIO(), ('\t=1+1, "so"\nit is',)

    PictureRows(file).add(
        Picture((), warnings, sensitivity_loss_db=23.5, time_s=1.5, design_id="", sent_share=1)
    )

    [row] = csv.DictReader(file.getvalue().decode().splitlines())
    assert (row["kind"], row["range_m"], row["sensitivity_loss_db"]) == ("none", "", "23.5")
    assert row["warnings"] == '\'=1+1, "so" it is'
