"""Sharing model calls among workers."""
