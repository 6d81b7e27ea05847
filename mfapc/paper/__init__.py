"""The paper itself: its three examples, its nine figures, and the ledger of its claims."""
