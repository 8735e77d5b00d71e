"""The directive ``commands`` lists the commands, each with its examples."""

from sphinx.util.docutils import SphinxDirective

from pyfar_rirflow._app.cli.run import COMMANDS
from pyfar_rirflow._app.cli.terminal import PROGRAM


class Commands(SphinxDirective):
    """Show what ``--help`` says of each command."""

    def run(self):
        """Return a definition list."""
        lines = []
        for name, command in COMMANDS.items():
            lines += [f"``{name}``", f"   {command.summary.capitalize()}.", ""]
            lines += ["   .. code-block:: console", ""]
            lines += [
                f"      $ {PROGRAM} {name} {x}" for x in command.examples
            ]
            lines.append("")
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app):
    """Add the directive."""
    app.add_directive("commands", Commands)
