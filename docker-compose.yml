# The demo: the builder fills the volume and exits, then the server starts on it.
services:
  builder:
    build:
      context: .
      target: builder
    volumes:
      - data:/data

  server:
    build:
      context: .
      target: server
    depends_on:
      builder:
        condition: service_completed_successfully
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data
    stop_grace_period: 30s

volumes:
  data:
