"""The board of deploy/firmware/stm32f072, emulated, to run its ARM image. It needs unicorn."""
