<!-- Half an hour of random arrivals: 900 cars an hour on the main road, and 290 on the side road. -->
<routes>
    <flow id="main" from="from_west" to="to_east" end="1800" probability="0.25" departSpeed="max"/>
    <flow id="side" from="from_south" to="to_north" end="1800" probability="0.08" departSpeed="max"/>
</routes>
