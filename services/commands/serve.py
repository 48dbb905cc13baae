"""`fdanode serve`."""

from importlib import import_module

import click

_SERVICES = {
    "sensing": ("sensing", "SensingService"),
    "design": ("design.service", "DesignService"),
    "processing": ("processing.service", "ProcessingService"),
    "dashboard": ("dashboard.service", "DashboardService"),
    "metrics": ("metrics", "MetricsService"),
    "output": ("output", "OutputService"),
    "record": ("record", "RecordService"),
}


@click.command("serve")
@click.argument("service", type=click.Choice(list(_SERVICES)))
@click.argument("config_path", metavar="CONFIG")
def command(service: str, config_path: str) -> None:
    """Run one service, as systemd starts it.

    Services find each other through CONFIG's [bus] table, and start in any order. SIGHUP reloads
    CONFIG; SIGTERM and Ctrl-C stop the service.
    """
    from fdanode.config.load import load_config
    from fdanode.config.schema import Config

    from ..runtime.runner import serve
    from ..runtime.service import Facilities, Service

    def make(config: Config, facilities: Facilities) -> Service:
        module, name = _SERVICES[service]
        made: Service = getattr(import_module(f"..{module}", __package__), name)(config, facilities)
        return made

    serve(service, make, lambda: load_config(config_path))
