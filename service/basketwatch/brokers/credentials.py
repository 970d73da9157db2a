"""Reads the files that a broker's section names."""

import ssl

from basketwatch.market.errors import InputError
from basketwatch.sections import Credentials
from basketwatch.text_files import read_secret


def read_password(section: Credentials) -> str | None:
    if section.password_file is None:
        return section.password
    return read_secret("password_file", section.password_file).strip("\ufeff\r\n")


def tls_context(section: Credentials) -> ssl.SSLContext:
    """Always checks the broker's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=section.ca_file)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot load ca_file {section.ca_file}: {error}") from None
    if section.cert_file is not None:
        try:
            # With a password given, OpenSSL fails on an encrypted key where it would prompt for one.
            context.load_cert_chain(section.cert_file, section.key_file, password="")
        except (OSError, ValueError) as error:
            files = " and ".join(filter(None, (section.cert_file, section.key_file)))
            raise InputError(f"cannot load the client certificate from {files}: {error}") from None
    return context
