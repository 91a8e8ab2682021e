from fleetbid.cli import main

main()
