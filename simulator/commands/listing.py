"""`feederlab list`."""

from feederlab.commands.options import Json, Plugins, load_plugins, print_json


def list_builtin(as_json: Json = False, plugins: Plugins = None) -> None:
    """Show what is built in."""
    from feederlab import api
    from feederlab.commands import terminal

    load_plugins(plugins)
    table = api.list_builtin()
    if as_json:
        kinds = table.set_index("name").groupby("kind", sort=False).description
        print_json({f"{kind}s": descriptions.to_dict() for kind, descriptions in kinds})
    else:
        terminal.show_builtin(table)
