"""Print the requirements of one extra of the installed hlorasp."""

import sys
from importlib.metadata import requires

for requirement in requires("hlorasp") or []:
    name, _, marker = requirement.partition(";")
    if marker.replace("'", '"').strip() == f'extra == "{sys.argv[1]}"':
        print(name.strip())
