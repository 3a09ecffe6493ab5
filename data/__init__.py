"""Example inputs. README.md in this folder says where each comes from."""
