"""`fdanode doctor`."""

import sys
import textwrap
from dataclasses import asdict
from itertools import chain

import click

from ..terminal.console import config_argument, json_option, node_option, plain, print_json

_REPORT = "self-test.txt"


@click.command("doctor", short_help="Check the set-up, and give cures.")
@config_argument
@node_option
@click.option(
    "--self-test",
    is_flag=True,
    help="Also send through a cabled radio, and measure it. Needs radio.shielded and transmit.",
)
@click.option(
    "--report",
    "report_path",
    type=click.Path(dir_okay=False),
    help=f"Where the self-test writes its report. Left out, {_REPORT}.",
)
@json_option
def command(
    config_path: str | None,
    node: str | None,
    self_test: bool,
    report_path: str | None,
    as_json: bool,
) -> None:
    """Check the configuration, the endpoints and the source of sweeps, and give cures.

    For a dongle it checks the library, the device, the kernel's DVB driver and the permissions.
    It transmits only with --self-test, for which the node must be stopped.
    The exit status is 1 if anything is wrong, and 2 if the configuration cannot be read.
    """
    from fdanode.formats.atomic import atomic_write, check_outputs
    from fdanode.sources.diagnose import Finding

    from ..bus.client import client_config
    from ..radio.self_test import measure_radio, self_test_report
    from ..terminal.doctor import examine

    if report_path and not self_test:
        raise click.UsageError("--report is the self-test's. Add --self-test.")
    report_path = report_path or _REPORT
    check_outputs([report_path] * self_test, [config_path])
    config = client_config(config_path, {"bus.name": node})
    valid = Finding("configuration", True, f"{config_path or 'the defaults'}: valid")
    findings = []
    for finding in chain([valid], examine(config), measure_radio(config) if self_test else ()):
        findings.append(finding)
        if as_json:
            print_json(asdict(finding))
            continue
        mark = click.style("ok  ", "green") if finding.ok else click.style("FAIL", "red", bold=True)
        click.echo(f"{mark} {finding.subject:14} {plain(finding.detail)}")
        if finding.cure:
            click.echo(textwrap.indent(textwrap.fill(finding.cure, 80), " " * 20))
    if self_test:
        with atomic_write(report_path) as file:
            file.write(self_test_report(config, findings).encode(errors="replace"))
        click.echo(f"The report is in {report_path}.", err=as_json)
    sys.exit(0 if all(finding.ok for finding in findings) else 1)
