"""The levels at which the rules switch, as shares of a store's working range."""

ON_AT, OFF_AT = 0.3, 0.9  # a machine that leads works the store between these
FOLLOWER_OFF_AT = 0.5  # its minimum load has half filled the store
SPILLING_AT = 0.7  # a reservoir or a gas holder is worked from here down to ON_AT
