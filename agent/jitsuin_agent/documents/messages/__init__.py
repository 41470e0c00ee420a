"""Between the API's messages and the types of format code. The service uses these too."""
