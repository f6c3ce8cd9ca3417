"""Print each dependency of setup.cfg, pinned to its lower bound."""

import configparser

config = configparser.ConfigParser()
config.read("setup.cfg")
print(config["options"]["install_requires"].replace(">=", "=="))
