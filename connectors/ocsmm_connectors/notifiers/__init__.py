"""Services that reach people. A notifier makes one attempt; retrying is its caller's job."""
