"""What a link's key adds to the firmware's configuration."""

from tsp_node.config_types import NodeConfig

from ...description import Description
from ...description.keys import read_key


def with_link_options(description: Description, config: NodeConfig) -> NodeConfig:
    """Add the link's key, if it has one, to `config` and return it. Raises `InputError` without the key."""
    link = description.link
    if link.key:
        config["key"] = read_key(link.key)
        config["extras"].insert(0, "authenticated")
        viper = description.runtime == "micropython"
        config["hmac_modules"] = ["hmac_viper"] if viper else ["hmac_hashlib", "links.collector"]
    return config
