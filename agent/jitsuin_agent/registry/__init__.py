"""The commercial-registration CA (商業登記電子認証): applications, and the registrar's protocols."""
