"""The site's own record: trends, costs and events in one SQLite file of the state folder."""
