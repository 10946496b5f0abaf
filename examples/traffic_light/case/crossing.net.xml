<!-- Two one-way roads cross at a traffic light. The design sets each road's green time. -->
<net version="1.9">
    <location netOffset="0,0" convBoundary="-300,-300,300,300" origBoundary="-300,-300,300,300" projParameter="!"/>

    <edge id="from_west" from="west" to="light"><lane id="from_west_0" index="0" speed="13.9" length="300" shape="-300,0 0,0"/></edge>
    <edge id="to_east" from="light" to="east"><lane id="to_east_0" index="0" speed="13.9" length="300" shape="0,0 300,0"/></edge>
    <edge id="from_south" from="south" to="light"><lane id="from_south_0" index="0" speed="13.9" length="300" shape="0,-300 0,0"/></edge>
    <edge id="to_north" from="light" to="north"><lane id="to_north_0" index="0" speed="13.9" length="300" shape="0,0 0,300"/></edge>

    <tlLogic id="light" type="static" programID="0" offset="0">
        <phase duration="{main_green}" state="rG"/>
        <phase duration="4" state="ry"/>
        <phase duration="{side_green}" state="Gr"/>
        <phase duration="4" state="yr"/>
    </tlLogic>

    <junction id="light" type="traffic_light" x="0" y="0" incLanes="from_south_0 from_west_0" intLanes="" shape="0,0">
        <request index="0" response="00" foes="10"/>
        <request index="1" response="01" foes="01"/>
    </junction>
    <junction id="west" type="dead_end" x="-300" y="0" incLanes="" intLanes="" shape="-300,0"/>
    <junction id="east" type="dead_end" x="300" y="0" incLanes="to_east_0" intLanes="" shape="300,0"/>
    <junction id="south" type="dead_end" x="0" y="-300" incLanes="" intLanes="" shape="0,-300"/>
    <junction id="north" type="dead_end" x="0" y="300" incLanes="to_north_0" intLanes="" shape="0,300"/>

    <connection from="from_south" to="to_north" fromLane="0" toLane="0" tl="light" linkIndex="0" dir="s" state="O"/>
    <connection from="from_west" to="to_east" fromLane="0" toLane="0" tl="light" linkIndex="1" dir="s" state="o"/>
</net>
