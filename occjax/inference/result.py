"""Pickled fits name `_restore` under this module, so it must keep resolving."""

from occjax.results.fit import _restore as _restore
