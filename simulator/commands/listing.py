"""`feederlab list`."""

from feederlab.commands import options


def list_builtin(as_json: options.Json = False, plugins: options.Plugins = None) -> None:
    """Show what is built in."""
    from feederlab import api
    from feederlab.commands import terminal

    options.load_plugins(plugins)
    table = api.list_builtin()
    if as_json:
        kinds = table.set_index("name").groupby("kind", sort=False).description
        options.print_json({f"{kind}s": descriptions.to_dict() for kind, descriptions in kinds})
    else:
        terminal.show_builtin(table)
