import threading

running: threading.local
