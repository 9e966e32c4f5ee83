from hpcflock.cli import main

main()
